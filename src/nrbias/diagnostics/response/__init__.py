"""Response rates, and who responded."""
