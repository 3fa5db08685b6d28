"""Monte Carlo studies: planning them, running them anywhere, and reporting them."""
