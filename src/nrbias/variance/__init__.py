"""Linearization and replication of any chain. Nothing here knows a weighting method."""
