"""The numerical fits that several steps share."""
