"""A proven bracket on the optimal value, for a fraction of the cost of a solve."""

from sparsels.estimate.bounds import ObjectiveBounds, estimate_bounds

__all__ = ["ObjectiveBounds", "estimate_bounds"]
