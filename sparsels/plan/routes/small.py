"""Routes for problems so small that overhead is all their cost."""

from sparsels.plan.routes.base import Route

ROUTES: tuple[Route, ...] = ()
