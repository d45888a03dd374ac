"""Ready problems: the benchmark generators and the examples of the papers."""

from sparsels.datasets.relatives import (
    convex_fit,
    irregular_mesh,
    monotone_fit,
    obstacle_3d,
    permuted_band,
    unsymmetric_kernel,
    wide_nnls,
)
from sparsels.datasets.workloads import (
    deblur,
    inequalities,
    monotone_surface,
    scattered,
    signal,
    signal_wide,
    tomography,
    torsion,
    unmixing,
)

__all__ = [
    "convex_fit",
    "deblur",
    "inequalities",
    "irregular_mesh",
    "monotone_fit",
    "monotone_surface",
    "obstacle_3d",
    "permuted_band",
    "scattered",
    "signal",
    "signal_wide",
    "tomography",
    "torsion",
    "unmixing",
    "unsymmetric_kernel",
    "wide_nnls",
]
