"""The sampling design: strata, clusters, base weights and replicate weights."""
