"""The adjoint test, for the authors of operators."""

from types import SimpleNamespace
from typing import Any

from sparsels.linalg.arrays import is_operator
from sparsels.problems.validation import as_matrix


def check_adjoint(operator: Any) -> bool:
    """Check that `rmatvec` is the transpose of `matvec`, with two products on seeded random vectors.

    Parameters
    ----------
    operator : an object with `shape`, `matvec` and `rmatvec`

    Returns
    -------
    bool
        True: a fault raises instead.

    Raises
    ------
    InvalidProblem
        If the adjoint is wrong or missing, or a product is complex, not finite or of the wrong length.

    Examples
    --------
    >>> from sparsels.operators import Convolution
    >>> check_adjoint(Convolution([1, 2, 4], 10, boundary="reflect"))
    True
    """
    from sparsels.linalg.matrix import Counter
    from sparsels.linalg.operator_matrix import as_linear_map

    operator = as_matrix("A", operator)
    if is_operator(operator):
        # Stripped to its products, even an operator that the solver would trust is probed.
        products = {name: getattr(operator, name) for name in ("matvec", "rmatvec") if hasattr(operator, name)}
        as_linear_map("A", SimpleNamespace(shape=operator.shape, **products), Counter())
    return True
