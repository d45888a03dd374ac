"""Everything that can enter a race, as a function from a problem in memory to x."""

import sys
from collections.abc import Callable
from importlib import import_module
from importlib.util import find_spec
from typing import NamedTuple

import numpy as np

import sparsels
from benchmarks import box_peers, qp_peers
from sparsels import Inequalities, LeastSquares, QuadraticProgram


class Peer(NamedTuple):
    title: str
    module: str
    solve: Callable
    kinds: tuple[type, ...]
    first_tolerance: float | None  # where the search for the loosest one starts; None if it has none
    limits: str = "bounds"  # the most that it takes: "x >= 0", "bounds" or "rows"

    def takes(self, problem):
        if not isinstance(problem, self.kinds):
            return False
        if self.limits == "rows" or isinstance(problem, tuple | Inequalities):
            return True
        if getattr(problem, "A_ub", None) is not None or problem.A_eq is not None:
            return False
        lb, ub = problem.bounds
        if self.solve is box_peers.nnls and problem.damp:
            return False
        return self.limits == "bounds" or (not lb.any() and np.isinf(ub).all())

    @property
    def installed(self):
        return find_spec(self.module) is not None


_QUADRATIC = (LeastSquares, QuadraticProgram)
PEERS = {
    "piqp": Peer("PIQP", "piqp", qp_peers.piqp, _QUADRATIC, 1e-6, "rows"),
    "piqp_dense": Peer("PIQP, dense", "piqp", qp_peers.piqp_dense, _QUADRATIC, 1e-6, "rows"),
    "piqp_residual": Peer("PIQP with residuals", "piqp", qp_peers.piqp_residual, (LeastSquares,), 1e-6, "rows"),
    "clarabel": Peer("Clarabel", "clarabel", qp_peers.clarabel, _QUADRATIC, 1e-6, "rows"),
    "osqp": Peer("OSQP", "osqp", qp_peers.osqp, _QUADRATIC, 1e-4, "rows"),
    "lbfgsb": Peer("L-BFGS-B", "scipy", box_peers.lbfgsb, (*_QUADRATIC, Inequalities), None),
    "lsq_linear": Peer("lsq_linear", "scipy", box_peers.lsq_linear, (LeastSquares,), 1e-6),
    "blls": Peer("BLLS", "galahad", box_peers.blls, (LeastSquares,), 1e-3),
    "nnls": Peer("nnls", "scipy", box_peers.nnls, (tuple, LeastSquares), None, "x >= 0"),
    "nnls_cholesky": Peer("Cholesky and nnls", "scipy", box_peers.nnls_cholesky, _QUADRATIC, None, "x >= 0"),
    "nnls_qr": Peer("QR and nnls", "scipy", box_peers.nnls_qr, (tuple,), None),
}


def run_peer(problem, name, tolerance, optimum):
    return PEERS[name].solve(problem, tolerance, optimum), {}


def run_sparsels(problem, **keywords):
    """x, and what the result says of itself. Validating the data is part of the work."""
    if isinstance(problem, tuple):
        batch = sparsels.solve_many(*problem, bounds=(0, None), **keywords)
        return batch.x, {"batch": batch}
    result = sparsels.solve(type(problem)(**vars(problem)), **keywords)
    fields = ("method", "linear_solver", "iterations", "products", "lower_bound")
    route = ", ".join(step for step, _ in result.route) or f"{result.method}/{result.linear_solver}"
    return result.x, {
        "status": str(result.status),
        "route": route,
        **{field: getattr(result, field) for field in fields},
    }


def warm_up(solver, problem):
    """Load and compile what the solver needs. A peer compiles nothing."""
    if solver.func is run_peer:
        import_module(PEERS[solver.keywords["name"]].module)
    else:
        solver(problem)


def plain_details(details):
    """The details as JSON values; looking through a batch is left until the clock has stopped."""
    if "batch" not in details:
        return details
    batch = details["batch"]
    statuses = ", ".join(np.unique(np.asarray(batch.status).astype(str)))
    return {"status": statuses, "route": batch[0].method, "lower_bound": sum(item.lower_bound for item in batch)}


def hide_cholmod():
    """Make scikit-sparse look uninstalled to this process."""
    sys.modules["sksparse"] = sys.modules["sksparse.cholmod"] = None
