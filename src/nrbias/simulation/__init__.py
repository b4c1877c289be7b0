"""Monte Carlo studies of the bias test: the published ones, our own, and the user's."""
