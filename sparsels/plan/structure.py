"""Facts about a form that prices rest on. Each is measured when first asked for."""

import math
import time
from collections.abc import Callable
from functools import partial, wraps
from typing import Any, TypeVar, cast

import numpy as np

from sparsels.form.form import Form
from sparsels.linalg import rates
from sparsels.linalg.arrays import Vector
from sparsels.linalg.krylov import ritz_values
from sparsels.linalg.lazy import cached_property
from sparsels.linalg.matrix import DenseMatrix, Matrix
from sparsels.linalg.structure import entry_count, gram_entries, has_entries, is_chain, is_expander
from sparsels.linalg.systems.choose import has_narrow_band
from sparsels.methods.multipliers.separable import is_diagonal
from sparsels.methods.run import check_deadline, system_for

T = TypeVar("T")

_FLAT = 0.01  # of the diagonal: a condition number of at least 100, and on a mesh usually millions
# Ritz values, as shares of the diagonal. A Gaussian matrix of twice as many rows as columns has them from 0.3 to 2.7.
_BULK, _LANCZOS_STEPS = (0.15, 4.0), 5
_SAMPLED = 2000  # variables, for a median
_SHORT_STEP = 1.0  # seconds; a step this short may begin however little time is left


def analysis(measure: Callable[[Form], T]) -> Callable[[Form], T]:
    """Keep the result with the form's matrices, for every later solve that shares them.

    So `measure` must not depend on b, c, bounds or the rows' limits.
    """

    @wraps(measure)
    def remembered(form: Form) -> T:
        kept, key = cast(dict[Any, T], form.systems), (measure, form.H, form.A, form.C, form.ridge, form.hinged)
        if key not in kept:
            kept[key] = measure(form)
        return kept[key]

    return remembered


class Structure:
    """`size`, `fit_rows` and `rows` count the variables, the rows of A and those of C."""

    def __init__(self, form: Form, deadline: float = math.inf) -> None:
        self.form = form
        self.size, self.fit_rows, self.rows = form.size, form.b.size, form.row_lb.size
        self.matrices = [matrix for matrix in (form.H, form.A, form.C) if matrix is not None]
        self._deadline = deadline

    @cached_property
    def has_entries(self) -> bool:
        """Whether no matrix is known by its products alone."""
        return has_entries(*self.matrices)

    @cached_property
    def entries(self) -> int:
        """Those stored in H, A and C."""
        return entry_count(*self.matrices)

    @cached_property
    def product_seconds(self) -> float:
        """The price of one counted product, with its share of the vector steps of a first-order method."""
        arithmetic = sum(map(_product_seconds, self.matrices)) / max(1, len(self.matrices))
        return rates.CALL + arithmetic + rates.VECTOR_ENTRY * self.size

    @property
    def is_band(self) -> bool:
        """Whether there are no constraint rows, and H + A'A is a long, narrow band as it is ordered."""
        return self.form.C is None and _is_band(self.form)

    @property
    def is_diagonal(self) -> bool:
        """Whether the objective couples no two variables."""
        return _is_diagonal(self.form)

    @property
    def is_chain(self) -> bool:
        """Whether H + A'A is a band in some order. It takes a few products."""
        return _is_chain(self.form)

    @property
    def gram_entries(self) -> float:
        """An estimate for A'A. It takes two products."""
        return _gram_entries(self.form)

    @property
    def overlap(self) -> float:
        """A typical row sum of the Hessian over its diagonal. Far from 1, either way, it betrays ill-conditioning."""
        return _overlap(self.form)

    @property
    def is_differential(self) -> bool:
        """Whether a constant meets next to no curvature at most variables, as smooth functions then do too."""
        return self.overlap <= _FLAT and not self.is_expander

    @property
    def is_well_conditioned(self) -> bool:
        """Whether the spectrum is near the diagonal, but for one large eigenvalue. It takes up to ten products."""
        return _is_well_conditioned(self.form)

    @property
    def is_expander(self) -> bool:
        """Whether the graph of H + A'A has no locality, as with comparisons or social ties. It takes a few products."""
        return _is_expander(self.form)

    @property
    def time_left(self) -> float:
        """The longest step worth beginning: one that outlasts the time limit is of no use."""
        return max(self._deadline - time.perf_counter(), _SHORT_STEP)

    def factor_seconds(self, ceiling: float) -> float:
        """The price of one factorisation of the Newton system; a low estimate, if that is over `ceiling`.

        It is infinite where memory or time is short. This is dear: it takes the symbolic analysis,
        which `Run.system` then finds done.
        """
        if (least := rates.SPARSE_ENTRY * self.entries) > ceiling:
            return least
        time_left = self.time_left
        system = system_for(self.form, "auto", partial(check_deadline, self._deadline), min(ceiling, time_left))
        return system.seconds if system.seconds <= time_left else math.inf


def _product_seconds(matrix: Matrix) -> float:
    if isinstance(matrix, DenseMatrix):
        return rates.DENSE_ENTRY * matrix.entries.size
    if has_entries(matrix):
        return rates.SPARSE_ENTRY * entry_count(matrix)
    # An operator that tells nothing of itself is taken for a dense matrix, of 1000 columns at most.
    terms = matrix.shape[0] * matrix.longest_line[0] if matrix.structure is None else 0
    return rates.OPERATOR_ENTRY * sum(matrix.shape) + rates.DENSE_ENTRY * terms


_is_diagonal = analysis(is_diagonal)


@analysis
def _is_band(form: Form) -> bool:
    return has_narrow_band(form.H, form.A, form.size)


@analysis
def _is_chain(form: Form) -> bool:
    return is_chain(form.H, form.A, form.size)


@analysis
def _is_expander(form: Form) -> bool:
    return is_expander(form.H, form.A, form.size)


@analysis
def _gram_entries(form: Form) -> float:
    return 0.0 if form.A is None else gram_entries(form.A)


@analysis
def _overlap(form: Form) -> float:
    if not form.size:
        return 1.0
    response = _hessian_times(form, np.ones(form.size))
    sample = np.random.default_rng(0).integers(form.size, size=min(form.size, _SAMPLED))
    curvature, ratios = form.curvature[sample], np.ones(sample.size)
    return float(np.median(np.divide(np.abs(response[sample]), curvature, out=ratios, where=curvature > 0)))


@analysis
def _is_well_conditioned(form: Form) -> bool:
    scale = np.where(form.curvature > 0, form.curvature, 1.0) ** -0.5
    values = ritz_values(lambda vector: scale * _hessian_times(form, scale * vector), form.size, _LANCZOS_STEPS)
    return all(ritz[0] >= _BULK[0] and (ritz[:-1] <= _BULK[1]).all() for ritz in values)


def _hessian_times(form: Form, vector: Vector) -> Vector:
    product = form.ridge * vector if form.H is None else form.ridge * vector + form.H.dot(vector)
    return product if form.A is None else product + form.A.tdot(form.A.dot(vector))
