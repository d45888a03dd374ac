"""Constrained linear regression as a scikit-learn estimator."""

import math
from typing import Any, Self

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from sparsels.api.solving import solve
from sparsels.batch import solve_many
from sparsels.errors import InvalidProblem, import_extra, warn
from sparsels.linalg.arrays import MatrixLike, Vector
from sparsels.problems import LeastSquares
from sparsels.problems.containers import is_a, labels_along, with_mask
from sparsels.problems.labels import Labels
from sparsels.problems.validation import as_number, as_real_array
from sparsels.result import Status

import_extra("sklearn", "sklearn", "sparsels.sklearn")

from sklearn.base import BaseEstimator, MultiOutputMixin, RegressorMixin  # noqa: E402
from sklearn.exceptions import ConvergenceWarning  # noqa: E402
from sklearn.utils.validation import check_is_fitted, validate_data  # noqa: E402

__all__ = ["ConstrainedRegression"]


class ConstrainedRegression(MultiOutputMixin, RegressorMixin, BaseEstimator):  # type: ignore[misc]
    """Minimise ``sum w_i (y - X coef - intercept)_i^2 + alpha |coef|^2``, with limits on `coef`.

    Parameters
    ----------
    bounds, A_ub, b_ub, A_eq, b_eq : optional
        As for `LeastSquares`. They hold for each target, and leave the intercept free. Labels are matched by name
        with the columns of X.
    alpha : float
        As in `sklearn.linear_model.Ridge`.
    fit_intercept : bool
    tol : float
        The relative accuracy of the objective.

    Attributes
    ----------
    coef_ : array, shape (n_features,) or (n_targets, n_features)
    intercept_ : float, or an array of shape (n_targets,)

    Examples
    --------
    >>> model = ConstrainedRegression(bounds=(0, None)).fit([[0, 0], [1, 0], [0, 1], [1, 1]], [1, 3, 0, 2])
    >>> print(model.coef_.round(6), round(model.intercept_, 6))
    [2. 0.] 0.5
    """

    coef_: Vector
    intercept_: float | Vector

    def __init__(
        self,
        *,
        bounds: Any = None,
        A_ub: MatrixLike | None = None,
        b_ub: ArrayLike | None = None,
        A_eq: MatrixLike | None = None,
        b_eq: ArrayLike | None = None,
        alpha: float = 0.0,
        fit_intercept: bool = True,
        tol: float = 1e-8,
    ) -> None:
        self.bounds, self.A_ub, self.b_ub, self.A_eq, self.b_eq = bounds, A_ub, b_ub, A_eq, b_eq
        self.alpha, self.fit_intercept, self.tol = alpha, fit_intercept, tol

    def fit(self, X: MatrixLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Fit one target, or one for each column of `y`. Limits that conflict raise `InvalidProblem`."""
        _warn_of_other_orders(X, y=y, sample_weight=sample_weight)
        features, X, y = labels_along(X, 1), _unmasked("X", X), _unmasked("y", y)
        X, targets = validate_data(self, X, y, accept_sparse="csr", dtype=np.float64, multi_output=True, y_numeric=True)
        Y = np.asarray(targets.toarray() if sp.issparse(targets) else targets, np.float64).reshape(X.shape[0], -1)
        weights = None if sample_weight is None else _as_weights(sample_weight, X.shape[0])
        limits, damp = self._limits(features), math.sqrt(as_number("alpha", self.alpha, least=0.0))
        y_mean = np.average(Y, axis=0, weights=weights) if self.fit_intercept else np.zeros(Y.shape[1])
        if self.fit_intercept and sp.issparse(X):  # centring would fill X
            solutions = self._solve(**_with_intercept(X, Y - y_mean, weights, damp, limits))
            coef, intercept = solutions[:, :-1], y_mean + solutions[:, -1]
        else:
            x_mean = np.average(X, axis=0, weights=weights) if self.fit_intercept else np.zeros(X.shape[1])
            coef = self._solve(
                X - x_mean if self.fit_intercept else X, Y - y_mean, weights=weights, damp=damp, **limits
            )
            intercept = y_mean - coef @ x_mean
        self.coef_, self.intercept_ = (coef[0], float(intercept[0])) if targets.ndim == 1 else (coef, intercept)
        return self

    def predict(self, X: MatrixLike) -> Vector:
        """``X coef + intercept``."""
        check_is_fitted(self, "coef_")
        X = validate_data(self, _unmasked("X", X), accept_sparse=["csr", "csc", "coo"], reset=False)
        return np.asarray(X @ self.coef_.T + self.intercept_)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def _limits(self, features: Labels | None) -> dict[str, Any]:
        """The limits, checked and in the order of the features."""
        given = {name: getattr(self, name) for name in ("bounds", "A_ub", "b_ub", "A_eq", "b_eq")}
        checked = LeastSquares(np.zeros((0, self.n_features_in_)), [], variable_names=features, **given)
        return {name: getattr(checked, name) for name in given}

    def _solve(self, A: MatrixLike, B: Vector, **keywords: Any) -> Vector:
        """One row for each column of B."""
        is_plain = not self.alpha and all(limit is None for limit in (self.bounds, self.A_ub, self.A_eq))
        method = "han" if is_plain else "auto"  # of several best fits, Han's step finds the shortest
        if B.shape[1] == 1:
            result = solve(LeastSquares(A, B[:, 0], **keywords), method=method, tol=self.tol)
            solutions, unsolved = result.x[None], [] if result.success else [result]
        else:
            batch = solve_many(A, B, method=method, tol=self.tol, **keywords)
            solutions, unsolved = batch.x.T, [batch[int(k)] for k in np.flatnonzero(batch.status != Status.optimal)]
        for result in unsolved:
            if result.status in (Status.infeasible, Status.failed):
                raise InvalidProblem(f"the fit ended {result.status}: {result.message}")
        if unsolved:
            warn(f"{len(unsolved)} of {B.shape[1]} targets are not optimal: {unsolved[0].message}", ConvergenceWarning)
        return np.array(solutions)


def _unmasked(name: str, value: Any) -> Any:
    """Refuse masked entries, which scikit-learn's checks would turn into data."""
    if np.ma.isMaskedArray(value) or isinstance(value, list | tuple) or is_a(value, "dask.array", "Array"):
        value = with_mask(value)
    return as_real_array(name, value) if np.ma.is_masked(value) else value


def _warn_of_other_orders(X: Any, **others: Any) -> None:
    """`score`, pipelines and splitters pair samples by position, so `fit` must too."""
    if (samples := labels_along(X, 0)) is None:
        return
    for name, value in others.items():
        labels = labels_along(value, 0)
        if labels is not None and not labels.equals(samples) and set(labels) == set(samples):
            warn(f"{name} has the index of X in another order, but scikit-learn pairs them by position; reindex it")


def _as_weights(sample_weight: Any, count: int) -> Vector:
    """By position, as everything in scikit-learn goes."""
    weights = np.asarray(_unmasked("sample_weight", sample_weight), np.float64)
    if weights.shape not in ((), (count,)):
        raise InvalidProblem(f"sample_weight has shape {weights.shape}, but needs ({count},): one for each sample")
    if not (np.isfinite(weights).all() and weights.min() >= 0 and weights.any()):
        raise InvalidProblem("sample_weight must be finite and nonnegative, with at least one non-zero weight")
    return np.broadcast_to(weights, count)


def _with_intercept(X: Any, Y: Vector, weights: Vector | None, damp: float, limits: dict[str, Any]) -> dict[str, Any]:
    """The problem with a last column of ones. Damping becomes rows, so that it spares that column."""
    m, n = X.shape
    damped = n if damp else 0
    A = sp.block_array([[X, np.ones((m, 1))], [damp * sp.eye_array(n, format="csr")[:damped], None]], format="csr")
    lb, ub = limits["bounds"]
    widened = {
        name: sp.hstack([sp.csr_array(rows), sp.csr_array((rows.shape[0], 1))], format="csr")
        for name in ("A_ub", "A_eq")
        if (rows := limits[name]) is not None
    }
    return (
        limits
        | widened
        | {
            "A": A,
            "B": np.pad(Y, ((0, damped), (0, 0))),
            "weights": None if weights is None else np.r_[weights, np.ones(damped)],
            "bounds": (np.r_[lb, -np.inf], np.r_[ub, np.inf]),
        }
    )
