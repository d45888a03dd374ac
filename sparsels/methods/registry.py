"""The methods that a caller can name."""

from importlib import import_module
from typing import Protocol, cast

from sparsels.errors import InvalidProblem
from sparsels.form.form import Form
from sparsels.methods.run import Run

METHODS = ("newton", "interior", "gradient", "lawson-hanson", "han", "popescu", "ubi")
_MODULES = {
    "lawson-hanson": "papers.lawson_hanson",
    "han": "papers.han",
    "popescu": "papers.popescu",
    "ubi": "papers.ubi",
}


class Method(Protocol):
    """What a method's module provides."""

    def minimize(self, run: Run) -> None: ...

    def refusal(self, form: Form) -> str | None:
        """Why the method cannot take this form, as a clause; None if it can."""


class _MatrixFree:
    """A method that needs only products. For a matrix on a cluster, it runs without vectors of length m."""

    def __init__(self, name: str, method: Method) -> None:
        self._name, self._method, self.refusal = name, method, method.refusal

    def minimize(self, run: Run) -> None:
        from sparsels.methods import normal_products

        if self._name == "gradient" and normal_products.suits(run.form):
            normal_products.minimize(run)
        elif normal_products.suits(run.form) and not run.form.hinged:
            normal_products.minimize(run, self._method.minimize)
        else:
            self._method.minimize(run)


def load(name: str) -> Method:
    """Import a method on first use."""
    method = cast(Method, import_module(f"sparsels.methods.{_MODULES.get(name, name)}"))
    return method if name in _MODULES else _MatrixFree(name, method)


def require_suitable(name: str, form: Form) -> None:
    """Refuse a method that cannot take the form, and say which can."""
    reason = load(name).refusal(form)
    if reason is not None:
        able = ", ".join(
            repr(other) for other in ("auto", *METHODS) if other == "auto" or not load(other).refusal(form)
        )
        raise InvalidProblem(f"method={name!r} cannot take this problem: {reason}; these can: {able}")
