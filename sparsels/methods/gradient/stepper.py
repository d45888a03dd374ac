"""The projected gradient iteration on a form, one step at a time."""

from sparsels.form.point import Point
from sparsels.methods.common.descent import (
    count_inside,
    hessian_curvature,
    inverse_curvature,
    with_linear_variables_settled,
)
from sparsels.methods.gradient.conjugate import ConjugateSteps


class GradientStepper:
    """Call `step`, then read `point`: its ``x``, ``objective``, ``residual`` and ``gradient`` cost nothing more.

    A step takes one product with each of A, A' and H. The objective may rise from one step to the next.
    """

    def __init__(self, start: Point, *, accelerated: bool = True) -> None:
        form = start.form
        self.point = self.previous = point = with_linear_variables_settled(start)
        scale = inverse_curvature(form)
        self.steps = ConjugateSteps(
            point.x, point.gradient, scale, form.lb, form.ub, conjugate=accelerated, hinged=form.hinged > 0
        )

    @property
    def movement(self) -> float:
        """The scaled length of the projected gradient at `point`; zero at a solution."""
        return self.steps.slope

    @property
    def is_accepted(self) -> bool:
        """Whether the iteration goes on from `point`, and has not rejected it for an earlier one."""
        return self.steps.x is self.point.x

    def consider_preconditioner(self) -> None:
        """Use the operator's own preconditioner while hardly any variable is at a bound."""
        form, x = self.point.form, self.point.x
        if form.A is not None and form.A.structure and form.H is None and not form.hinged and self.steps.conjugate:
            self.steps.precondition = form.A.preconditioner(
                form.ridge, 1.0 - count_inside(x, form.lb, form.ub) / x.size
            )

    def step(self) -> Point:
        """Move on, and return the new `point`."""
        self.previous, self.point = self.point, Point(self.point.form, self.steps.trial())
        self.steps.absorb(self.point.x, self.point.gradient)
        if self.steps.curvature < 0:
            hessian_curvature(self.point.form, self.steps.step)  # raises unless rounding is to blame
        return self.point
