"""The route of the compiled interior method, and the rule for when a process has its kernels.

Loading them takes longer than several small solves in Python, and compiling them as long as a hundred. So a process
loads them only once it seems to solve many, and leaves the compiling to another process.
"""

import math

import numpy as np

from sparsels.form.form import Form
from sparsels.linalg import warm_up
from sparsels.linalg.jit import DISABLED, FEWEST_COMPILED_ENTRIES
from sparsels.linalg.matrix import DenseMatrix
from sparsels.linalg.structure import entry_count
from sparsels.methods.interior import compiled as compiled_interior
from sparsels.methods.run import Run
from sparsels.plan import costs
from sparsels.plan.routes.base import Route
from sparsels.plan.structure import Structure, analysis

_SPARSE = 0.2  # the share of nonzeros beyond which `costs.CROWDED_ENTRY` applies
_MOST_UNKNOWNS = 50_000  # with more, Python is a small part of an iteration
# Iterations in Python, at about 2.5 ms each. The first are two solves, after which a loop is likely; loading takes
# less than importing sparsels did. The second take as long as compiling.
_WORTH_LOADING, _WORTH_COMPILING = 40, 3000

_iterations_lost = 0


def note_solve(run: Run, iterations: int) -> None:
    """Count these iterations if the interior method took them in Python, for lack of the kernels."""
    global _iterations_lost
    if run.method == "interior" and _iterations_lost < _WORTH_COMPILING and _suits(Structure(run.form)):
        _iterations_lost += iterations
        if _iterations_lost >= _WORTH_LOADING and not (DISABLED or warm_up.is_compiled("interior")):
            warm_up.warm_up("interior")


def expect_many_solves() -> None:
    """Count on enough of them to repay loading the kernels."""
    global _iterations_lost
    _iterations_lost = max(_iterations_lost, _WORTH_LOADING)


def _has_kernels() -> bool:
    if DISABLED or _iterations_lost < _WORTH_LOADING:
        return False
    if warm_up.is_compiled("interior") or warm_up.waits_for_compiler():
        return True
    return _iterations_lost >= _WORTH_COMPILING and not warm_up.is_warming_up("interior")


def _suits(structure: Structure) -> bool:
    if not (structure.rows and structure.size + structure.rows + structure.fit_rows <= _MOST_UNKNOWNS):
        return False
    return structure.has_entries and structure.entries < FEWEST_COMPILED_ENTRIES


def _price(structure: Structure, tol: float, ceiling: float) -> float:
    if not (_has_kernels() and _suits(structure)):
        return math.inf
    if ceiling < costs.COMPILED_SOLVE:
        return costs.COMPILED_SOLVE
    iterations, entries = costs.INTERIOR_ITERATIONS * costs.digits(tol), _nonzeros(structure.form)
    is_sparse = entries <= _SPARSE * structure.size * sum(matrix.shape[0] for matrix in structure.matrices)

    def price(fill: float, flops: float) -> float:
        vectors = costs.INTERIOR_ENTRY * (structure.size + structure.rows + structure.form.fit_rows)
        arithmetic = costs.COMPILED_ENTRY * (entries + fill) + costs.SCALAR_FLOP * flops
        seconds = costs.COMPILED_SOLVE + iterations * (costs.COMPILED_CALLS + vectors + arithmetic)
        return seconds if is_sparse else seconds + costs.CROWDED_ENTRY * entries

    if price(0.0, 0.0) > ceiling:
        return price(0.0, 0.0)
    found = compiled_interior.analysis_of(structure.form)
    return math.inf if found is None else price(found.pattern.rows.size, found.flops)


@analysis
def _nonzeros(form: Form) -> int:
    return sum(
        int(np.count_nonzero(matrix.entries)) if isinstance(matrix, DenseMatrix) else entry_count(matrix)
        for matrix in (form.H, form.A, form.C)
    )


def _minimize(run: Run) -> None:
    before = run.iteration
    compiled_interior.minimize(run)
    if run.iteration > before:  # it has met every kernel
        warm_up.mark_compiled("interior")


ROUTES = (Route("compiled-interior", _price, _minimize, "interior", budgeted=False, is_trial=True),)
