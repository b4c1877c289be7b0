"""The demonstration: a synthetic survey and its analysis file."""
