"""Matplotlib figures of results.

Each function returns a `Figure` and leaves pyplot alone; pass ``figure=plt.figure()`` to have pyplot show it.
"""

from sparsels.plot._figures import batch, convergence, overview, synthesis

__all__ = ["batch", "convergence", "overview", "synthesis"]
