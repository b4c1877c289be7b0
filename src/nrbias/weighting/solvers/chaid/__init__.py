"""Growing a tree of response rates, after Kass (1980), with tests that respect the design."""
