"""What runs last, when every other route or a named method has left the problem undecided."""

from sparsels.plan.routes.base import Route

ROUTES: tuple[Route, ...] = ()
