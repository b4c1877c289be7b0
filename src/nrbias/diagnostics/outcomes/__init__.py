"""The bias that may remain in the survey's outcomes."""
