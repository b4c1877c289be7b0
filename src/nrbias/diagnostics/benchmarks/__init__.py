"""Weighted estimates against figures from outside the survey."""
