"""Weighting classes: how they are crossed, ordered and collapsed."""
