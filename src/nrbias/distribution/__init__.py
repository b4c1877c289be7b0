"""Measures of an income distribution, and what a correction for nonresponse does to them."""
