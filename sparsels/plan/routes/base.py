"""What a route is."""

from collections.abc import Callable
from typing import NamedTuple

from sparsels.methods.run import Run
from sparsels.plan.structure import Structure


class Route(NamedTuple):
    """One way to solve a form. It starts from the judge's best point, and returns when decided or stalled.

    ``price(structure, tol, ceiling)`` predicts its seconds to the relative accuracy `tol`, and is infinite where the
    route does not apply. Any answer above `ceiling` loses, so a price tests shapes first, and returns a low estimate
    as soon as that exceeds `ceiling`, before it measures anything. Every solve asks every route with a ceiling of 0;
    a route is asked again, with a higher one, only while it might be the cheapest.
    """

    name: str  # as `explain` and `Result.route` show it
    price: Callable[[Structure, float, float], float]
    minimize: Callable[[Run], None]
    method: str = ""  # for `Result.method`, where that is not `name`
    finding: str = ""  # the structure that it needs, as a phrase for `explain`
    rewrite: str = ""  # what it turns the form into, as a phrase for `explain`
    linear_solver: str = "auto"  # that `Run.system` then gives
    fallback: bool = False  # it waits until another route has stalled
    budgeted: bool = True  # it may be cut short between iterations, and later begun again from the best point
    is_trial: bool = False  # it gives up by design where its guess fails, which is no reason for a fallback
    superseded_by: str = ""  # a route after whose stall this one has no hope
