"""Data files in, and files out."""
