"""The examples of the five papers behind the library. Where a paper prints ``|r|^2``, `objective` is half of it."""

import numpy as np
import scipy.sparse as sp

from sparsels.problems import Inequalities, LeastSquares, QuadraticProgram


def lawson_hanson_line_fit() -> LeastSquares:
    """Fit ``f(t) = x1 t + x2`` to four points, with ``f' >= 0``, ``f(0) >= 0`` and ``f(1) <= 1``.

    Lawson and Hanson (1974), section 23.7. The answer is (0.621, 0.379), where the third row is active.

    Examples
    --------
    >>> lawson_hanson_line_fit()
    LeastSquares(2 variables, A: 4 x 2, A_ub: 3 x 2)
    """
    times = [0.25, 0.5, 0.5, 0.8]
    return LeastSquares(
        np.column_stack([times, np.ones(4)]),
        [0.5, 0.6, 0.7, 1.2],
        A_ub=[[-1, 0], [0, -1], [1, 1]],
        b_ub=[0, 0, 1],
        variable_names=["slope", "intercept"],
        row_names=["rising", "start", "end"],
    )


def han_random(rows: int = 40, columns: int = 10, *, seed: int = 0) -> Inequalities:
    """Dense inequalities with standard normal data, like the tests of Han (1980), whose data are not given.

    With over twice as many rows as columns they are usually inconsistent.

    Examples
    --------
    >>> han_random(30, 20)
    Inequalities(20 variables, A: 30 x 20)
    """
    rng = np.random.default_rng(seed)
    return Inequalities(rng.standard_normal((rows, columns)), rng.standard_normal(rows))


def popescu_random(rows: int = 40, columns: int = 10, *, seed: int = 0) -> Inequalities:
    """`han_random` with ``-0.1 <= x <= 0.1``. Popescu (2004) gives no numerical example.

    Examples
    --------
    >>> popescu_random()
    Inequalities(10 variables, A: 40 x 10)
    """
    free = han_random(rows, columns, seed=seed)
    return Inequalities(free.A, free.b, bounds=(-0.1, 0.1))


def ubi_least_squares() -> LeastSquares:
    """Example 1 of Übi (1998). The answer is (0, 3.75, 2.5, 3), with a sum of squares of 6.5.

    Examples
    --------
    >>> ubi_least_squares()
    LeastSquares(4 variables, A: 2 x 4, A_eq: 2 x 4)
    """
    return LeastSquares(
        [[0, 2, 0, 0], [0, 0, 1, 0]], [8, 5], A_eq=[[1, 2, 5, 0], [0, 2, -1, 1]], b_eq=[20, 8], bounds=(0, None)
    )


def ubi_lp() -> QuadraticProgram:
    """Example 2 of Übi (1998), an LP. The maximum is 7, at (0, 1, 2).

    Examples
    --------
    >>> ubi_lp()
    QuadraticProgram(3 variables, A_eq: 2 x 3)
    """
    return QuadraticProgram(None, [1, 3, 2], maximize=True, A_eq=[[1, 1, 1], [2, 0, 3]], b_eq=[3, 6], bounds=(0, None))


def ubi_hilbert(order: int = 6) -> QuadraticProgram:
    """Example 3 of Übi (1998): an LP whose rows are ``1 / (i + j)``, maximal where every x is 1.

    The objective is well determined, but beyond an order of about 5 x is not.

    Examples
    --------
    >>> ubi_hilbert(12)
    QuadraticProgram(12 variables, A_ub: 12 x 12)
    """
    counts = np.arange(1, order + 1)
    rows = 1.0 / np.add.outer(counts, counts)
    sums = rows.sum(axis=1)
    return QuadraticProgram(None, sums + rows[0], maximize=True, A_ub=rows, b_ub=sums, bounds=(0, None))


def ubi_qp() -> QuadraticProgram:
    """Example 4 of Übi (1998), a QP. The minimum is -33.8, at (4.6, 1.4, 2.6, 0).

    Examples
    --------
    >>> ubi_qp()
    QuadraticProgram(4 variables, H: 4 x 4, A_eq: 2 x 4)
    """
    H = np.zeros((4, 4))
    H[:2, :2] = [[2, -2], [-2, 4]]
    return QuadraticProgram(H, [-10, 0, 0, 0], A_eq=[[1, 2, 1, 0], [1, 1, 0, 1]], b_eq=[10, 6], bounds=(0, None))


def chan_two_by_two() -> LeastSquares:
    """The small example of Chan (2008). ``|r|^2`` is 1 at the optimum (1, 0); the paper brackets half of it.

    Examples
    --------
    >>> chan_two_by_two()
    LeastSquares(2 variables, A: 2 x 2)
    """
    return LeastSquares([[3, -1], [-1, 2]], [4, -1], bounds=(0, 1))


def chan_signal(*, as_printed: bool = False) -> LeastSquares:
    """Chan's (2008) signal of 100 samples, to be reached through a five-tap blur from an input within [0, 1].

    Parameters
    ----------
    as_printed : bool
        The default gives the paper's figures: ``|r|^2 / 100`` is 5.04e-3 at the optimum. The data as printed have
        taps of 1 in place of 1/5 and a step that starts one sample later, and their optimum is 0.

    Examples
    --------
    >>> chan_signal()
    LeastSquares(100 variables, A: 100 x 100)
    """
    tap, start = (1.0, 30) if as_printed else (0.2, 29)
    target = np.zeros(100)
    target[start:50], target[50:70] = 0.5, 1.0
    return LeastSquares(sp.diags_array([tap] * 5, offsets=range(-2, 3), shape=(100, 100)), target, bounds=(0, 1))


def chan_counterexample() -> LeastSquares:
    """Against Proposition 2.3 of Chan (2008): clipping puts x2 on its bound of 1, but the optimum is (0, 0.5).

    Examples
    --------
    >>> chan_counterexample()
    LeastSquares(2 variables, A: 2 x 2)
    """
    return LeastSquares([[-1, -3], [-3, -3]], [-5, 2], bounds=(0, 1))
