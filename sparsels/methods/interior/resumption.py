"""A warm start is of no use to the path. So an estimate leaves its last iterate with the form, for the solve."""

import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple, cast

from sparsels.form.form import Form
from sparsels.linalg.arrays import Vector
from sparsels.methods.interior.barrier import Barrier
from sparsels.methods.interior.equations import Equations
from sparsels.methods.run import Halt, Run


class _Iterate(NamedTuple):
    form: weakref.ref[Form]  # other forms share the analyses among which this is kept
    barrier: Barrier
    y: Vector


def is_left(run: Run) -> bool:
    """Whether this is the solve after an estimate that was halted on the path."""
    left = _kept(run).get(_Iterate)
    return left is not None and not run.rough and left.form() is run.form


def resume(run: Run, equations: Equations) -> bool:
    """Move `equations` to where an estimate left the path, if one did."""
    is_usable, left = is_left(run), _kept(run).pop(_Iterate, None)
    if left is None or not is_usable or left.y.size != equations.face().y.size:
        return False
    equations.barrier = left.barrier
    equations.advance(left.y - equations.face().y, 1.0)
    return True


@contextmanager
def leaving_iterate(run: Run, equations: Equations) -> Iterator[None]:
    """Keep the iterate if an estimate is halted on the path."""
    try:
        yield
    except Halt:
        if run.rough:
            _kept(run)[_Iterate] = _Iterate(weakref.ref(run.form), equations.barrier, equations.face().y)
        raise


def _kept(run: Run) -> dict[Any, _Iterate]:
    return cast(dict[Any, _Iterate], run.form.systems)
