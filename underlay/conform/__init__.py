"""Driving someone else's node through the checks of docs/conformance.md."""
