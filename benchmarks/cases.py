"""The workloads, the ratios to reach, and the peers that stand a chance on each, likeliest winner first."""

from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from typing import NamedTuple

from benchmarks import measured
from sparsels import LeastSquares, QuadraticProgram, datasets

BANDED = ("piqp", "blls", "clarabel", "lbfgsb", "osqp", "lsq_linear")
UNFACTORABLE = ("lbfgsb", "blls", "lsq_linear")
MESH = ("piqp", "clarabel", "lbfgsb", "osqp")
ROWS = ("piqp", "clarabel", "osqp")


class Case(NamedTuple):
    """`target` is the ratio of the fastest peer's time to that of sparsels. Peers always get the matrix.

    `tolerance` is the loosest at which the first peer was seen to count with a margin, mostly at a scale of 0.05.
    `source` builds a problem that is not in `sparsels.datasets`, or its keywords.
    """

    generator: str
    peers: tuple[str, ...]
    target: float | None = None
    matrix_free: bool = False
    tolerance: float | None = None
    source: Callable | None = None

    def build(self, scale, seed):
        keywords = {"matrix_free": True} if self.matrix_free else {}
        built = (self.source or getattr(datasets, self.generator))(scale, seed, **keywords)
        if isinstance(built, dict):
            return (QuadraticProgram if "H" in built else LeastSquares)(**built)
        return built

    @property
    def as_matrix(self):
        return self._replace(matrix_free=False)


def _unseen():
    """The problems that were set aside before tuning: `ALL` of each unseen_*.py, with its `PEERS` if it has them."""
    for path in sorted(Path(__file__).parent.glob("unseen_*.py")):
        module = import_module(f"benchmarks.{path.stem}")
        for name, source in module.ALL.items():
            title = f"{path.stem.removeprefix('unseen_')}_{name}"
            yield title, Case(title, tuple(getattr(module, "PEERS", {}).get(name, MESH)), source=source)


MAIN = {
    "signal": Case("signal", BANDED, 5, tolerance=1e-5),
    "signal_wide": Case("signal_wide", (*ROWS, *UNFACTORABLE), 7, tolerance=1e-4),
    "deblur_operator": Case("deblur", UNFACTORABLE, 20, matrix_free=True),
    "deblur": Case("deblur", UNFACTORABLE, 10),
    "scattered": Case("scattered", UNFACTORABLE, 3),
    "tomography": Case("tomography", UNFACTORABLE, 8),
    "torsion": Case("torsion", MESH, 40, tolerance=1e-4),
    "inequalities": Case("inequalities", ("lbfgsb",), 2),
    "monotone_surface": Case("monotone_surface", ROWS, 1.5),
    "unmixing": Case("unmixing", ("nnls",), 15),
}
APPLICATIONS = {
    "dictionary": Case("dictionary", ("nnls", "lbfgsb", "piqp_residual"), 30),
    "traffic": Case("traffic", ("lbfgsb", "piqp_residual", "blls"), 5),
    "svm": Case("svm", ("piqp_dense", "osqp"), 10, tolerance=1e-5),
    "transport": Case("transport", ROWS, 5, tolerance=1e-5),
    "calibration": Case("calibration", ROWS, 8, tolerance=1e-4),
    "poisson": Case("poisson", MESH, 25, tolerance=1e-4),
    "plate": Case("plate", MESH, 8, tolerance=1e-4),
    "spikes": Case("spikes", ROWS, 3, tolerance=1e-5),
    "dose": Case("dose", ("lbfgsb",), 2),
    "slip": Case("slip", ("lbfgsb", "piqp_dense", "nnls_cholesky"), 5),
    "tall": Case("tall", ("nnls_cholesky", "piqp_dense", "lbfgsb"), 1),
    "measured_ct": Case(
        "measured_ct", ("piqp_dense", "lbfgsb", "nnls"), 3, tolerance=1e-8, source=measured.measured_ct
    ),
}
RELATIVES = {
    "unsymmetric_kernel": Case("unsymmetric_kernel", BANDED),
    "permuted_band": Case("permuted_band", BANDED),
    "obstacle_3d": Case("obstacle_3d", ("lbfgsb", "clarabel", "piqp", "osqp")),
    "irregular_mesh": Case("irregular_mesh", MESH),
    "wide_nnls": Case("wide_nnls", UNFACTORABLE),
}
OTHERS = {
    "signal_operator": Case("signal", BANDED, matrix_free=True),
    "signal_wide_operator": MAIN["signal_wide"]._replace(target=None, matrix_free=True),
    "monotone_fit": Case("monotone_fit", ROWS),
    "convex_fit": Case("convex_fit", ROWS),
}
UNSEEN = dict(_unseen())
CASES = MAIN | APPLICATIONS | UNSEEN | RELATIVES | OTHERS
GROUPS = {"main": MAIN, "applications": APPLICATIONS, "unseen": UNSEEN, "relatives": RELATIVES, "all": CASES}


def expand(names):
    """Workload names, with each group replaced by its members."""
    return list(dict.fromkeys(member for name in names for member in GROUPS.get(name, [name])))
