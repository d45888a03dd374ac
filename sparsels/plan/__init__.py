"""The only place that chooses how a problem is solved."""
