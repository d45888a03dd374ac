"""How `auto` chooses: a table of rules on the problem's structure, each with the stages to try in turn."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from sparsels.linalg.structure import entry_count, has_entries, is_chain, written_out
from sparsels.linalg.systems.choose import ITERATIVE, has_narrow_band, suits_qr
from sparsels.methods import dense_active_set, registry
from sparsels.methods.run import Run
from sparsels.optimality.form import Form

_FEW_ENTRIES = 300_000  # up to here, asking what a factor would cost is itself cheap
_CHEAP_FACTOR_SECONDS = 0.03
_TOLERABLE_FACTOR_SECONDS = 3.0
_AFFORDABLE_QR_WORK = 2e10
_SMALL_OPERATOR_SIZE, _SMALL_OPERATOR_ENTRIES = 1000, 4_000_000
_STRONG_RIDGE = 1e-3  # of the largest curvature: gradient steps then converge in a few hundred products


class Stage(NamedTuple):
    """One attempt. It starts from the best point so far."""

    method: str
    linear_solver: str = "auto"  # unless the caller chose one
    factor_within: float | None = None  # skip the stage unless a factor fits and takes at most this many seconds
    unless_tried: str | None = None  # skip it if this method has run
    impatient: bool = False  # hand over as soon as progress is poor


_FACTORED = [Stage("interior", factor_within=math.inf), Stage("newton", factor_within=math.inf), Stage("newton", "qr")]
_DEAR_FACTOR = Stage("interior", factor_within=math.inf, unless_tried="interior")
_FINITE = Stage("lawson-hanson")
_MATRIX_FREE = [Stage("gradient"), Stage("newton", "cg"), Stage("newton", "lsqr")]
_GRADIENT_FIRST = [
    Stage("gradient", impatient=True),
    Stage("interior", factor_within=_TOLERABLE_FACTOR_SECONDS),
    Stage("newton", factor_within=_TOLERABLE_FACTOR_SECONDS),
    Stage("newton", "qr"),
    *_MATRIX_FREE,
    _DEAR_FACTOR,
]
_WITH_ROWS = [
    Stage("interior", factor_within=_TOLERABLE_FACTOR_SECONDS),
    Stage("lagrangian", "cg", unless_tried="interior"),
    _DEAR_FACTOR,
]


def _stages(run: Run) -> list[Stage]:
    form, wish = run.form, run.linear_solver
    if form.C is not None:
        if wish != "auto":
            return [Stage("lagrangian" if wish in ITERATIVE else "interior")]
        return _WITH_ROWS
    if form.H is None and form.A is None:
        return [Stage("newton")]
    if wish != "auto":
        by_wish = {"amg": "multilevel", "cg": "newton", "lsqr": "newton"}
        return [Stage(by_wish.get(wish, "interior")), Stage("newton")]
    return next(stages for applies, stages in _BOX_RULES if applies(run))


def _is_strongly_damped(run: Run) -> bool:
    return run.form.size > _SMALL_OPERATOR_SIZE and run.form.ridge > _STRONG_RIDGE * run.form.curvature.max()


def _is_small_and_factors_cheaply(run: Run) -> bool:
    return entry_count(run.form.H, run.form.A) <= _FEW_ENTRIES and _factors_within(run, _CHEAP_FACTOR_SECONDS)


def _suits_multigrid(run: Run) -> bool:
    if run.form.size <= _SMALL_OPERATOR_SIZE:
        return False
    from sparsels.methods import multilevel

    return multilevel.suits(run.form)


_BOX_RULES: list[tuple[Callable[[Run], bool], list[Stage]]] = [
    (
        lambda run: dense_active_set.suits(run.form),
        [Stage("dense-active-set"), Stage("newton", "qr"), *_FACTORED, _FINITE],
    ),
    (lambda run: has_narrow_band(run.form.H, run.form.A, run.form.size), [*_FACTORED, *_MATRIX_FREE]),
    (lambda run: not has_entries(run.form.H, run.form.A), _MATRIX_FREE),
    (_suits_multigrid, [Stage("multilevel", "amg"), *_FACTORED, *_MATRIX_FREE]),
    (_is_small_and_factors_cheaply, [*_FACTORED, _FINITE]),
    (_is_strongly_damped, _GRADIENT_FIRST),
    (lambda run: is_chain(run.form.H, run.form.A, run.form.size), [*_FACTORED, *_MATRIX_FREE]),
    (lambda run: True, _GRADIENT_FIRST),
]


def minimize(run: Run) -> None:
    """Try the stages that suit the problem, until the judge has decided."""
    wish, form = run.linear_solver, run.form
    try:
        tried: set[str] = set()
        for stage in _stages(run):
            run.linear_solver = stage.linear_solver if wish == "auto" else wish
            if stage.unless_tried not in tried and _is_possible(stage, run):
                run.has_fallback = stage.impatient
                registry.apply(stage.method, run)
                tried.add(stage.method)
            if run.judge.decided:
                return
        if wish == "auto" and _is_small_operator(form):
            run.linear_solver = wish
            run.form = replace(form, H=written_out(form.H), A=written_out(form.A), C=written_out(form.C))
            minimize(run)
    finally:
        run.linear_solver, run.form, run.has_fallback = wish, form, False


def certify(run: Run) -> None:
    """Look for a bound or a certificate that decides the run's best point, without moving that point."""
    wish = run.linear_solver if run.linear_solver in ITERATIVE else "auto"
    run.judge.frozen = True
    try:
        minimize(Run(run.form, run.judge, x0=run.judge.best.x, linear_solver=wish, deadline=run.deadline))
    finally:
        run.judge.frozen = False


def _is_possible(stage: Stage, run: Run) -> bool:
    if stage.linear_solver == "qr" or stage is _FINITE:
        return suits_qr(run.form.H, run.form.B, _AFFORDABLE_QR_WORK)
    return stage.factor_within is None or _factors_within(run, stage.factor_within)


def _factors_within(run: Run, seconds: float) -> bool:
    used = run.linear_solver_used
    is_direct = run.system(seconds).direct
    run.linear_solver_used = used
    return is_direct


def _is_small_operator(form: Form) -> bool:
    rows = form.size + form.b.size + form.row_lb.size
    is_small = form.size <= _SMALL_OPERATOR_SIZE and rows * form.size <= _SMALL_OPERATOR_ENTRIES
    return is_small and not has_entries(form.H, form.A, form.C)
