"""Repeat the comparison in section 4 of Chan (2008): projected steepest descent against an interior point.

python examples/chan_comparison.py [chan_comparison.png]
"""

import sys

import numpy as np
from matplotlib.figure import Figure

import sparsels

problem = sparsels.datasets.chan_signal()
C, d = problem.A, problem.b


def value(x):
    """The paper's objective."""
    return np.mean((C @ x - d) ** 2)


def steepest_descent(x, tol=1e-4):
    """Unscaled: go to the minimum along the gradient of the variables that can move, and clip."""
    for _ in range(1000):
        g = C.T @ (C @ x - d)
        g[((x == 0) & (g > 0)) | ((x == 1) & (g < 0))] = 0
        x = np.clip(x - g * (g @ g) / np.sum((C @ g) ** 2), 0, 1)
        yield value(x)
        if np.linalg.norm(g) < tol:
            return


# The paper does not give its start. From the middle of the box, its first steps come out to every printed digit.
descent = list(steepest_descent(np.full(problem.size, 0.5)))
interior = [2 * record.objective / problem.size for record in sparsels.solve(problem, method="interior").history]
printed_descent = {1: 7.429693e-3, 2: 5.971998e-3, 3: 5.700149e-3, 4: 5.518844e-3, 196: 5.040010e-3}
printed_interior = {1: 1.278012e-1, 2: 1.091769e-1, 3: 4.563403e-2, 4: 2.105182e-2, 17: 5.040001e-3, 19: 5.04e-3}
optimum = value(sparsels.solve(problem, method="lawson-hanson").x)

axes = Figure(figsize=(7, 4), layout="constrained").subplots()
print(f"{'':18}{'iterations':>10}{'Chan':>6}{'objective':>14}{'Chan':>14}")
for name, ours, his, color in (
    ("steepest descent", descent, printed_descent, "C0"),
    ("interior point", interior, printed_interior, "C1"),
):
    print(f"{name:18}{len(ours):10}{max(his):6}{ours[-1]:14.6e}{his[max(his)]:14.6e}")
    excess = np.array(ours) - optimum
    axes.loglog(range(1, len(ours) + 1), excess, color=color, label=name)
    shown = {k: objective - optimum for k, objective in his.items() if objective > optimum + 1e-10}
    axes.loglog(shown.keys(), shown.values(), "o", color=color, mfc="none", label=f"{name}, as printed")
axes.set(xlabel="iteration", ylabel="|Cx - d|² / 100 above its optimum", ylim=(1e-12, 1))
axes.legend(frameon=False)
axes.figure.savefig(sys.argv[1] if len(sys.argv) > 1 else "chan_comparison.png")
