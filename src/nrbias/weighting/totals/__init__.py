"""The control totals that weights are scaled to."""
