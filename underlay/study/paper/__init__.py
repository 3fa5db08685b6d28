"""The experiments of the paper's simulation section, and two of our own."""
