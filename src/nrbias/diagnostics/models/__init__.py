"""Regressions of response and of the outcomes on the auxiliary variables."""
