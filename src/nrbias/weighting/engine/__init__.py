"""The interface of a step, and the fitting and differentiation of chains of steps."""
