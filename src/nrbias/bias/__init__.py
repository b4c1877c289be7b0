"""The bias test, joint tests, comparisons between weight sets, and their results."""
