"""Suppression of small cells."""
