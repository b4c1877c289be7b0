"""The weighting steps, one to a file."""
