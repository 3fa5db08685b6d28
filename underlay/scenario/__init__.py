"""Scenarios: their settings, their files and the cells that they describe."""
