"""Linearization and replication of any fitted weight set. Nothing here depends on a particular weighting method."""
