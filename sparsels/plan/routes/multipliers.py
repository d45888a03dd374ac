"""Routes through the multipliers of the rows."""

from sparsels.plan.routes.base import Route

ROUTES: tuple[Route, ...] = ()
