"""Which lenses can print a pattern well enough? Bounds rule most designs out before any of them is solved.

python examples/screen_designs.py [screen_designs.png]
"""

import sys

import numpy as np
from matplotlib.figure import Figure

import sparsels
from sparsels.operators import Convolution

pattern = np.repeat(np.random.default_rng(0).choice([0.2, 0.8], 30), 12)
widths, tolerable = np.linspace(1, 6, 16), 0.75


def design(width):
    """The best mask, between clear and opaque, behind a lens that blurs by `width`."""
    taps = np.exp(-0.5 * (np.arange(-20, 21) / width) ** 2)
    return sparsels.LeastSquares(Convolution(taps / taps.sum(), pattern.size), pattern, bounds=(0, 1))


axes = Figure(figsize=(7, 4), layout="constrained").subplots()
marks = {}
for width in widths:
    problem = design(width)
    bounds = sparsels.estimate_bounds(problem, threshold=tolerable)  # stops once the threshold is outside the bracket
    verdict, color = ("ruled out by its bounds", "grey") if bounds.exceeds else ("kept", "C0")
    marks[verdict] = axes.vlines(width, bounds.lower, bounds.upper, color=color, linewidth=5, alpha=0.5)
    print(
        f"width {width:.2f}: [{bounds.lower:6.3f}, {bounds.upper:6.3f}] after {bounds.products:3} products, {verdict}"
    )
    if not bounds.exceeds:
        result = sparsels.solve(problem, x0=bounds, tol=1e-4)
        (marks["optimum, once solved"],) = axes.plot(width, result.objective, "k.")
marks["tolerable"] = axes.axhline(tolerable, color="C3", linestyle="--", linewidth=1)
axes.set(xlabel="width of the blur", ylabel="least error that any mask can reach")
axes.legend(marks.values(), marks.keys(), loc="upper left", frameon=False)
axes.figure.savefig(sys.argv[1] if len(sys.argv) > 1 else "screen_designs.png")
