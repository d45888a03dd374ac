"""The workloads, the ratios to reach, and the peers that stand a chance on each, likeliest winner first."""

from typing import NamedTuple

from sparsels import datasets

BANDED = ("piqp", "blls", "clarabel", "lbfgsb", "osqp", "lsq_linear")
UNFACTORABLE = ("lbfgsb", "blls", "lsq_linear")
MESH = ("piqp", "clarabel", "lbfgsb", "osqp")
ROWS = ("piqp", "clarabel", "osqp")


class Case(NamedTuple):
    """`target` is the ratio of the fastest peer's time to that of sparsels. Peers always get the matrix."""

    generator: str
    peers: tuple[str, ...]
    target: float | None = None
    matrix_free: bool = False

    def build(self, scale, seed):
        keywords = {"matrix_free": True} if self.matrix_free else {}
        return getattr(datasets, self.generator)(scale, seed, **keywords)

    @property
    def as_matrix(self):
        return Case(self.generator, self.peers)


MAIN = {
    "signal": Case("signal", BANDED, 5),
    "signal_wide": Case("signal_wide", ("piqp", "clarabel", "osqp", "lbfgsb", "blls", "lsq_linear"), 4),
    "deblur_operator": Case("deblur", UNFACTORABLE, 10, matrix_free=True),
    "deblur": Case("deblur", UNFACTORABLE, 2),
    "scattered": Case("scattered", UNFACTORABLE, 3),
    "tomography": Case("tomography", UNFACTORABLE, 4),
    "torsion": Case("torsion", MESH, 20),
    "inequalities": Case("inequalities", ("lbfgsb",), 2),
    "monotone_surface": Case("monotone_surface", ROWS, 1.5),
    "unmixing": Case("unmixing", ("nnls",), 15),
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
CASES = MAIN | RELATIVES | OTHERS
GROUPS = {"main": MAIN, "relatives": RELATIVES, "all": CASES}


def expand(names):
    """Workload names, with each group replaced by its members."""
    return list(dict.fromkeys(member for name in names for member in GROUPS.get(name, [name])))
