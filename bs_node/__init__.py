"""The base station: assembly, projection, rounding, exact assignment and leases."""
