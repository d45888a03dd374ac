"""Find the input that a known blur turns into a target."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from sparsels.api.solving import solve
from sparsels.errors import InvalidProblem
from sparsels.methods.options import Gradient, Ubi
from sparsels.operators import Convolution
from sparsels.problems import LeastSquares
from sparsels.problems.later_inputs import holds_point
from sparsels.problems.validation import as_real_array, as_vector, require_finite, without_gaps
from sparsels.result import Result, State


def synthesize(
    target: ArrayLike,
    kernel: ArrayLike,
    *,
    bounds: Any = (0, 1),
    boundary: Literal["zero", "periodic", "reflect"] = "zero",
    weights: ArrayLike | None = None,
    damp: float = 0.0,
    method: str | Gradient | Ubi = "auto",
    linear_solver: str = "auto",
    tol: float = 1e-8,
    x0: Any = None,
    max_iter: int | None = None,
    time_limit: float | None = None,
    callback: Callable[[State], bool | None] | None = None,
    progress: bool = False,
    threads: int | None = None,
) -> Result:
    """Find the x within `bounds` whose convolution with `kernel` comes closest to `target`.

    Parameters
    ----------
    target : array
        A signal, an image or a volume.
    kernel, boundary
        As for `sparsels.operators.Convolution`.
    bounds, weights, damp
        As for `LeastSquares`. Arrays may be flat or have the target's shape.
    method, linear_solver, tol, x0, max_iter, time_limit, callback, progress, threads
        As for `solve`. `x0` too may have the target's shape.

    Returns
    -------
    Result
        Its `x` has the target's shape.

    Examples
    --------
    >>> synthesize([0.25, 0.75, 1, 0.75], [0.25, 0.5, 0.25], bounds=(0, 2)).x.round(3)
    array([0., 1., 1., 1.])
    """
    wanted = as_real_array("target", target, masked_as_nan=weights is not None)
    if not wanted.ndim or not wanted.size:
        raise InvalidProblem(f"target has shape {wanted.shape}; pass a signal or an image with at least one sample")
    shape = wanted.shape
    if weights is not None:
        weights = as_vector("weights", _flat("weights", weights, shape), wanted.size, "one for each sample of target")
        wanted = without_gaps("target", wanted.ravel(), weights).reshape(shape)
    require_finite("target", wanted)
    if isinstance(bounds, tuple | list) and len(bounds) == 2:
        bounds = tuple(_flat("bounds", side, shape) for side in bounds)
    problem = LeastSquares(
        Convolution(kernel, shape, boundary=boundary),
        wanted.ravel(),
        weights=weights,
        damp=damp,
        bounds=bounds,
    )
    result = solve(
        problem,
        method=method,
        linear_solver=linear_solver,
        tol=tol,
        x0=x0 if holds_point(x0) else _flat("x0", x0, shape),
        max_iter=max_iter,
        time_limit=time_limit,
        callback=callback,
        progress=progress,
        threads=threads,
    )
    return replace(result, x=result.x.reshape(shape))


def _flat(name: str, value: Any, shape: tuple[int, ...]) -> Any:
    if value is None or (isinstance(value, list | tuple) and all(np.ndim(entry) == 0 for entry in value)):
        return value
    array = as_real_array(name, value)
    if array.ndim > 1 and array.shape not in (shape, (np.prod(shape), 1)):
        raise InvalidProblem(f"{name} has shape {array.shape}; pass the target's shape, {shape}, or a flat array")
    return array.ravel()
