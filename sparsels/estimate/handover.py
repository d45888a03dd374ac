"""What an estimate leaves for the solve that follows it."""

import threading
import weakref
from typing import Any

from sparsels.form.form import Form
from sparsels.linalg.arrays import Vector
from sparsels.problems import Problem

_latest = threading.local()


class Handover:
    """The rows' multipliers, and the form with all its analyses and factors.

    The form can be large, so only a thread's latest estimate keeps it, until one solve takes it. It is not pickled.
    """

    def __init__(self, rows: Vector, problem: Problem | None = None, form: Form | None = None) -> None:
        self.rows = rows
        self._work = [] if form is None else [(problem, form)]
        if form is not None:
            if (earlier := getattr(_latest, "handover", lambda: None)()) is not None:
                earlier._work.clear()
            _latest.handover = weakref.ref(self)

    def __reduce__(self) -> tuple[Any, ...]:
        return Handover, (self.rows,)

    def take_form(self, problem: Problem) -> Form | None:
        """The form, if it is still there and is that of `problem`."""
        try:
            owner, form = self._work.pop()  # atomic, so two threads never share its counter
        except IndexError:
            return None
        return form if owner is problem else None


def handover_of(x0: Any) -> Handover | None:
    """That of a warm start, if it is an estimate."""
    handover = getattr(x0, "_handover", None)
    return handover if isinstance(handover, Handover) else None
