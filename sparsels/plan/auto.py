"""How `auto` chooses: a table of rules on the problem's structure, each with the stages to try in turn."""

import math
import time
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from sparsels.form.form import Form
from sparsels.linalg.structure import entry_count, has_entries, is_chain, written_out
from sparsels.linalg.systems.choose import ITERATIVE, has_narrow_band, suits_qr
from sparsels.methods import registry
from sparsels.methods.active_set import dense as dense_active_set
from sparsels.methods.run import Run

_QUICK, _TOLERABLE = 0.05, 3.0  # predicted seconds of one factorisation
_FEW_ENTRIES = 40_000  # up to here, asking what a factor would cost is itself cheap
_FEW_ROWS = 100
_QR_WORK, _FINITE_WORK = 2e10, 1e9  # rows times columns squared
_TINY, _SMALL = 200, 1000  # variables
_MOST_WRITTEN_OUT = 4_000_000  # entries
_STRONG_RIDGE = 1e-3  # of the largest curvature: gradient steps then converge in a few hundred products
_WRITE_OUT = "write the operators out as matrices, and start again"


class Stage(NamedTuple):
    """One attempt. It starts from the best point so far."""

    method: str
    linear_solver: str = "auto"  # unless the caller chose one
    only_if: Callable[[Run], bool] = lambda _: True
    unless_tried: str | None = None  # skip it if this method has run
    impatient: bool = False  # hand over as soon as progress is poor


def _factors_within(seconds: float) -> Callable[[Run], bool]:
    def test(run: Run) -> bool:
        # A factorisation cannot be interrupted, so none is begun that would far outlast the time limit.
        return run.can_factor(min(seconds, max(run.deadline - time.perf_counter(), _TOLERABLE)))

    return test


def _is_small_operator(run: Run, size: int = _SMALL) -> bool:
    form = run.form
    entries = (form.size + form.b.size + form.row_lb.size) * form.size
    return form.size <= size and entries <= _MOST_WRITTEN_OUT and not has_entries(form.H, form.A, form.C)


def _suits_finite_methods(run: Run) -> bool:
    form = run.form
    width = form.size + form.row_lb.size + form.hinged
    return (width + form.b.size) * width**2 <= _FINITE_WORK and has_entries(form.H, form.A, form.C)


def _suits_multigrid(run: Run) -> bool:
    if run.form.size <= _SMALL:
        return False
    from sparsels.methods import multilevel

    return multilevel.suits(run.form)


def _is_strongly_damped(form: Form) -> bool:
    return bool(form.ridge > _STRONG_RIDGE * form.curvature.max())


def _by_factor(seconds: float) -> list[Stage]:
    return [Stage(method, only_if=_factors_within(seconds)) for method in ("interior", "newton")]


_QR = Stage("newton", "qr", only_if=lambda run: suits_qr(run.form.H, run.form.B, _QR_WORK))
_FINITE = Stage("lawson-hanson", only_if=_suits_finite_methods)
_DEAR_FACTOR = Stage("interior", only_if=_factors_within(math.inf), unless_tried="interior")
_FACTORED = [*_by_factor(math.inf), _QR, _FINITE]
_MATRIX_FREE = [Stage("gradient"), Stage("newton", "cg"), Stage("newton", "lsqr")]
_GRADIENT_FIRST = [
    Stage("gradient", impatient=True),
    *_by_factor(_TOLERABLE),
    _QR,
    _FINITE,
    *_MATRIX_FREE,
    _DEAR_FACTOR,
]
_WITH_ROWS = [
    Stage("interior", only_if=_factors_within(_TOLERABLE), unless_tried="interior"),
    Stage("lagrangian", unless_tried="interior"),
    Stage(_WRITE_OUT, only_if=_is_small_operator),
    _DEAR_FACTOR,
    _FINITE,
]
_WITH_FEW_ROWS = [
    Stage("interior", only_if=_factors_within(2 * _QUICK)),
    Stage("lagrangian", unless_tried="interior", impatient=True),
    *_WITH_ROWS,
]

# The first rule that applies gives the stages.
_RULES: list[tuple[Callable[[Run], bool], list[Stage]]] = [
    (lambda run: _is_small_operator(run, _TINY), [Stage(_WRITE_OUT)]),
    (lambda run: 0 < run.form.row_lb.size <= _FEW_ROWS and run.form.size > _SMALL, _WITH_FEW_ROWS),
    (lambda run: run.form.C is not None, _WITH_ROWS),
    (lambda run: run.form.H is None and run.form.A is None, [Stage("newton")]),
    (lambda run: dense_active_set.suits(run.form), [Stage("dense-active-set"), _QR, *_FACTORED]),
    (lambda run: has_narrow_band(run.form.H, run.form.A, run.form.size), [*_FACTORED, *_MATRIX_FREE]),
    (_is_small_operator, [Stage("gradient", impatient=True), Stage(_WRITE_OUT)]),
    (lambda run: not has_entries(run.form.H, run.form.A), _MATRIX_FREE),
    (_suits_multigrid, [Stage("multilevel", "amg"), *_by_factor(_TOLERABLE), *_MATRIX_FREE, _DEAR_FACTOR]),
    (lambda run: entry_count(run.form.H, run.form.A) <= _FEW_ENTRIES and run.can_factor(_QUICK), _FACTORED),
    (lambda run: _is_strongly_damped(run.form), _GRADIENT_FIRST),
    (lambda run: is_chain(run.form.H, run.form.A, run.form.size), [*_FACTORED, *_MATRIX_FREE]),
    (lambda run: True, _GRADIENT_FIRST),
]


def minimize(run: Run) -> None:
    """Try the stages that suit the problem, until the judge has decided."""
    if settles_fixed_point(run):
        return
    wish, form, tried = run.linear_solver, run.form, set()
    stages = next(stages for applies, stages in _RULES if applies(run)) if wish == "auto" else _stages_for(wish, form)
    try:
        for stage in stages:
            run.linear_solver, run.has_fallback = stage.linear_solver if wish == "auto" else wish, stage.impatient
            if stage.unless_tried in tried or not stage.only_if(run):
                continue
            if stage.method == _WRITE_OUT:
                run.form = replace(form, H=written_out(form.H), A=written_out(form.A), C=written_out(form.C))
                return minimize(run)
            registry.apply(stage.method, run)
            tried.add(stage.method)
            if run.judge.decided:
                return
    finally:
        run.linear_solver, run.form, run.has_fallback = wish, form, False


def certify(run: Run) -> None:
    """Look for a bound or a certificate that decides the run's best point, without moving that point."""
    wish = run.linear_solver if run.linear_solver in ITERATIVE else "auto"
    with run.judge.keeping_best():
        minimize(Run(run.form, run.judge, x0=run.judge.best.x, linear_solver=wish, deadline=run.deadline))


def settles_fixed_point(run: Run) -> bool:
    """If no variable is free to move, judge the one point, and return True."""
    lb, ub, judge = run.form.lb, run.form.ub, run.judge
    if (lb.size and lb[0] < ub[0]) or (lb < ub).any():
        return False
    if not judge.offer(judge.best.x):
        judge.offer_farkas(judge.best.row_excess)
    return True


def _stages_for(linear_solver: str, form: Form) -> list[Stage]:
    """The methods that make the most of the linear solver that the caller chose."""
    if form.C is not None:
        return [Stage("lagrangian" if linear_solver in ITERATIVE else "interior")]
    if linear_solver in ("cg", "lsqr") or (form.H is None and form.A is None):
        return [Stage("newton")]
    return [Stage("multilevel" if linear_solver == "amg" else "interior"), Stage("newton")]
