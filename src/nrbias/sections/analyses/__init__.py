"""The report's analyses, one to a file."""
