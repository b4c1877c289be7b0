"""Weighting steps, one to a file, and the chain that runs them."""
