"""Expressions that derive a column or select cases."""
