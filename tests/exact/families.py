"""Seeded small problems, written as people write them. Each family is a function of a random generator."""

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from scipy.optimize import LinearConstraint

from sparsels import Inequalities, LeastSquares, QuadraticProgram
from tests import support

INF = np.inf
EPOCHS = (2000.0, 45_000.0, 20_240_101.0, 1.7e9, 1.7e12)  # years, spreadsheet days, yyyymmdd, seconds, milliseconds


def whole(rng, *shape, size=4):
    return rng.integers(-size, size + 1, shape).astype(float)


def stored(rng, matrix):
    return sp.csr_array(matrix) if rng.random() < 0.3 else np.asarray(matrix, float)


def some_bounds(rng, centre):
    style = rng.integers(0, 4, centre.size) if rng.random() < 0.6 else np.full(centre.size, rng.integers(0, 4))
    below, above = rng.integers(0, 3, (2, centre.size))
    return np.where(style % 2, centre - below, -INF), np.where(style >= 2, centre + above, INF)


def some_rows(rng, centre, count, conflict=0.15):
    C = whole(rng, count, centre.size) * (rng.random((count, centre.size)) < 0.75)
    middle = C @ centre + (rng.random() < conflict) * whole(rng, count, size=2)
    style, (below, above) = rng.choice([1, 2, 2, 3, 4], count), rng.integers(0, 3, (2, count))
    lower = np.where(style == 4, middle, np.where(style % 2, middle - below, -INF))
    return C, lower, np.where(style == 4, middle, np.where(style >= 2, middle + above, INF))


def ordinary_parts(rng):
    """Small whole numbers, which every exact change of units, shift or constant leaves exact."""
    size, kind = int(rng.integers(1, 5)), str(rng.choice(["lsq", "qp", "lp"]))
    centre, A = whole(rng, size, size=2), whole(rng, int(rng.integers(1, 6)), size)
    C, lower, upper = some_rows(rng, centre, int(rng.integers(0, 4)))
    lb, ub = some_bounds(rng, centre)
    b = A @ centre + (rng.random() < 0.8) * whole(rng, len(A))
    return {
        "kind": kind, "A": A, "b": b, "c": whole(rng, size), "C": C, "lower": lower, "upper": upper, "lb": lb, "ub": ub
    }  # fmt: skip


def assembled(kind, A, b, c, C, lower, upper, lb, ub, offset=0.0):
    limits = {"bounds": (lb, ub), "constraints": LinearConstraint(C, lower, upper) if len(C) else None}
    if kind == "lsq":
        return LeastSquares(A, b, **limits)
    return QuadraticProgram(A.T @ A if kind == "qp" else None, c, offset=offset, **limits)


def rescaled(parts, columns, rows, root=1.0):
    p = parts
    return p | {
        "A": root * p["A"] * columns, "b": root * p["b"], "c": root**2 * p["c"] * columns,
        "C": rows[:, None] * p["C"] * columns, "lower": rows * p["lower"], "upper": rows * p["upper"],
        "lb": p["lb"] / columns, "ub": p["ub"] / columns,
    }  # fmt: skip


def shifted(parts, shift):
    p, moved = parts, parts["C"] @ shift
    c = p["c"] - (p["A"].T @ (p["A"] @ shift) if p["kind"] == "qp" else 0.0)
    limits = {"lower": p["lower"] + moved, "upper": p["upper"] + moved, "lb": p["lb"] + shift, "ub": p["ub"] + shift}
    return p | limits | {"b": p["b"] + p["A"] @ shift, "c": c}


def with_row(parts, row, lower, upper):
    rows = {"C": np.vstack([parts["C"], row]), "lower": np.r_[parts["lower"], lower]}
    return parts | rows | {"upper": np.r_[parts["upper"], upper]}


def ordinary(rng):
    return assembled(**ordinary_parts(rng))


def mixed_units(rng):
    parts = ordinary_parts(rng)
    spread = rng.choice([10, 25, 40])
    columns, rows = (2.0 ** rng.integers(-spread, spread, size) for size in parts["C"].shape[::-1])
    return assembled(**rescaled(parts, columns, rows, 2.0 ** rng.integers(-spread, spread)))


def decimal_units(rng):
    size, count = int(rng.integers(2, 5)), int(rng.integers(0, 4))
    units, centre = 10.0 ** rng.integers(-6, 7, size), rng.random(size)
    A, C = rng.standard_normal((size + 2, size)), rng.standard_normal((count, size))
    rows = {"A_ub": stored(rng, C * units), "b_ub": C @ centre + rng.random(count)} if count else {}
    weights = 10.0 ** rng.integers(-6, 7, len(A)) if rng.random() < 0.5 else None
    return LeastSquares(stored(rng, A * units), rng.standard_normal(len(A)), weights=weights, bounds=(0, None), **rows)


def offsets(rng):
    parts = ordinary_parts(rng)
    epoch = rng.choice(EPOCHS) * (rng.random(parts["c"].size) < 0.8)
    return assembled(**shifted(parts, epoch))


def dated_fit(rng):
    count, epoch = int(rng.integers(4, 10)), rng.choice(EPOCHS)
    t = epoch + np.cumsum(rng.integers(1, 4, count)) * rng.choice([1, 10, 60] if epoch > 1e8 else [1])
    degree = int(rng.integers(1, 4 if epoch < 1e4 else 3 if epoch < 1e5 else 2))
    A, b = np.vander(t, degree + 1, increasing=True), np.round(np.cumsum(rng.normal(1, 1, count)), 2)
    sign, last = rng.choice([-1.0, 1.0]), np.eye(degree + 1)[-1:]
    limits = [{}, {"A_ub": sign * last, "b_ub": [0]}, {"bounds": (np.where(last[0], 0, -INF), None)}]
    limits += [{"A_eq": A[:1], "b_eq": b[:1]}, {"A_ub": sign * A[-2:], "b_ub": sign * b[-2:]}]
    weights = rng.integers(1, 6, count) if rng.random() < 0.25 else None
    return LeastSquares(stored(rng, A), b, weights=weights, **limits[rng.integers(5)])


def schedule(rng):
    count, epoch = int(rng.integers(2, 7)), rng.choice([0.0, *EPOCHS])
    gaps, eye = rng.integers(1, 40, count - 1), np.eye(count)
    rows = np.vstack([eye[:-1] - eye[1:], eye[-1] - eye[0]])
    limits = {"A_ub": stored(rng, rows), "b_ub": np.r_[-gaps, gaps.sum() + rng.choice([-5, -1, 0, 1, 30])]}
    if rng.random() < 0.5:
        return QuadraticProgram(None, rows[-1], bounds=(epoch, None), **limits)
    return LeastSquares(eye, epoch + np.sort(rng.integers(0, 100, count)), **limits)


def big_m(rng):
    count, big = int(rng.integers(1, 4)), 10.0 ** rng.integers(4, 13)
    eye, demand = np.eye(count), rng.integers(1, 50)
    rows = np.block([[eye, -big * eye], [-np.ones(count), np.zeros(count)], [np.zeros(count), np.ones(count)]])
    limits = np.r_[np.zeros(count), -demand, rng.choice([0.0, 1.0, 1.0, 0.5 * demand / big])]
    costs = np.r_[rng.integers(1, 9, count), rng.integers(1, 9, count) * rng.choice([1.0, 1e3, big])]
    return QuadraticProgram(None, costs, A_ub=stored(rng, rows), b_ub=limits, bounds=(0, np.repeat([INF, 1], count)))


def no_limit(rng):
    parts, far = ordinary_parts(rng), rng.choice([1e9, 1e15, 1e20, 1e30])
    names = [("lb", "ub"), ("lower", "upper"), ("lb", "ub", "lower", "upper")][rng.integers(3)]
    return assembled(**parts | {name: np.clip(parts[name], -far, far) for name in names})


def large_neighbour(rng):
    """One more variable, which a row or its target makes huge."""
    p, big = ordinary_parts(rng), 10.0 ** rng.integers(6, 17)
    size = p["c"].size
    p |= {name: np.pad(p[name], ((0, 0), (0, 1))) for name in "AC"}
    p |= {"c": np.r_[p["c"], rng.integers(2)], "lb": np.r_[p["lb"], 0], "ub": np.r_[p["ub"], INF]}
    new = np.eye(size + 1)[-1]
    if rng.random() < 0.6:
        p = with_row(p, new - np.eye(size + 1)[0], 0, INF)
    if p["kind"] == "lsq" and rng.random() < 0.6:
        return assembled(**p | {"A": np.vstack([p["A"], new]), "b": np.r_[p["b"], big]})
    return assembled(**with_row(p, new, big, INF))


def near_duplicates(rng):
    size = int(rng.integers(2, 5))
    A = rng.standard_normal((size + int(rng.integers(1, 4)), size))
    A[:, 1] = rng.choice([-1, 1]) * A[:, 0] + rng.choice([0, *10.0 ** -np.arange(4, 12)]) * rng.standard_normal(len(A))
    limits = [{}, {"bounds": (0, None)}, {"bounds": (-1e3, 1e3)}, {"A_ub": whole(rng, 1, size), "b_ub": [1]}]
    limits.append({"bounds": (0, None), "A_eq": np.ones((1, size)), "b_eq": [1]})
    return LeastSquares(stored(rng, A), rng.standard_normal(len(A)), **limits[rng.integers(5)])


def growth_chain(rng):
    count, rate = int(rng.integers(3, 13)), rng.choice([1.05, 2, 4, 10, 0.1])
    chain, (first, last) = np.eye(count - 1, count, 1) - rate * np.eye(count - 1, count), np.eye(count)[[0, -1]]
    rows = {"A_eq": chain, "b_eq": np.zeros(count - 1)}
    rows = rows if rng.random() < 0.5 else {"A_ub": stored(rng, -chain), "b_ub": np.zeros(count - 1)}
    cap = np.where(last, rate ** (count - 1) * rng.choice([INF, INF, 1.001, 0.999]), INF)
    if rng.random() < 0.5:
        return LeastSquares(np.eye(count), np.zeros(count), bounds=(first, cap), **rows)
    return QuadraticProgram(None, last, bounds=(first, cap), maximize=bool(rng.random() < 0.2), **rows)


def minimax_fit(rng):
    count = int(rng.integers(3, 6))
    t = np.cumsum(rng.integers(1, 4, count)) + rng.choice([0, 0, *EPOCHS[:4]])
    y = np.round(5 * rng.standard_normal(count), rng.integers(3)) + rng.choice([0, 0, 1e6, 1e9])
    A, width = np.vander(t, 2), -np.ones((count, 1))
    return QuadraticProgram(None, [0, 0, 1], A_ub=stored(rng, np.block([[A, width], [-A, width]])), b_ub=np.r_[y, -y])


def barely_feasible(rng):
    """The rows' sum holds, or fails, by a hair."""
    p = ordinary_parts(rng)
    size = p["c"].size
    C, centre = whole(rng, int(rng.integers(1, 4)), size), whole(rng, size, size=2)
    C = np.vstack([C, -rng.integers(1, 4, len(C)) @ C])
    upper = C @ centre + np.eye(len(C))[-1] * rng.choice([-1, -1, 1]) * 10.0 ** -rng.integers(2, 12)
    lb, ub = some_bounds(rng, centre)
    return assembled(**p | {"C": C, "lower": np.full(len(C), -INF), "upper": upper, "lb": lb, "ub": ub})


def barely_bounded(rng):
    """Along a direction in which nothing curves and no row binds, the slope is a hair from zero."""
    size = int(rng.integers(2, 5))
    ray = np.r_[rng.integers(0, 3, size - 1), 1.0]
    A, C = whole(rng, int(rng.integers(1, 4)), size), whole(rng, int(rng.integers(0, 3)), size)
    A[:, -1] -= A @ ray
    C[:, -1] -= C @ ray
    c = whole(rng, len(A)) @ A - rng.integers(0, 3, len(C)) @ C
    c[-1] += rng.choice([-1, -1, 1]) * 10.0 ** -rng.integers(2, 12)
    rows = {"C": C, "lower": np.full(len(C), -INF), "upper": np.abs(whole(rng, len(C)))}
    return assembled(rng.choice(["qp", "qp", "lp"]), A, None, c, lb=np.zeros(size), ub=np.full(size, INF), **rows)


def constant_part(rng):
    """Most of the objective is beyond the reach of x."""
    p, big = ordinary_parts(rng), 10.0 ** rng.integers(3, 13)
    if p["kind"] != "lsq":
        return assembled(**p, offset=big**2)
    row = (rng.random() < 0.4) * whole(rng, p["c"].size)
    return assembled(**p | {"A": np.vstack([p["A"], row, row]), "b": np.r_[p["b"], big, -big]})


def loose_inequalities(rng):
    size, count = int(rng.integers(1, 4)), int(rng.integers(2, 7))
    A, b = whole(rng, count, size), whole(rng, count)
    loose = rng.random(count) < 0.3
    b = np.where(loose, 10.0 ** rng.integers(6, 21), b + A @ np.full(size, rng.choice([0, 0, 1.7e9])))
    return Inequalities(stored(rng, A), b, bounds=(0, None) if rng.random() < 0.4 else None)


def heavy_rows(rng):
    """Rows that must hold, imposed by a large weight."""
    size = int(rng.integers(2, 5))
    A, b = np.vstack([whole(rng, 1, size), rng.standard_normal((size + 1, size))]), whole(rng, size + 2)
    weights = np.r_[10.0 ** rng.integers(6, 21), np.ones(size + 1)]
    return LeastSquares(stored(rng, A), b, weights=weights, bounds=(0, None) if rng.random() < 0.5 else None)


def covariance(rng):
    """A portfolio from fewer days than assets. `rounded` turns it into what a user would have stored."""
    assets = int(rng.integers(3, 7))
    returns = whole(rng, int(rng.integers(1, assets + 2)), assets, size=999) / 4096
    bounds = [(0, None), (0, 0.5), (-1, 2)][rng.integers(3)]
    means = -whole(rng, assets, size=99) / 4096 * rng.integers(2)
    return QuadraticProgram(returns.T @ returns, means, A_eq=np.ones((1, assets)), b_eq=[1], bounds=bounds)


def rounded(rng, problem):
    H = [problem.H.astype(np.float32), problem.H.round(6), problem.H.round(8)][rng.integers(3)]
    return QuadraticProgram(**vars(problem) | {"H": H})


def ordinary_inequalities(rng):
    A = whole(rng, int(rng.integers(2, 7)), int(rng.integers(1, 4)))
    return Inequalities(A, whole(rng, len(A)), bounds=some_bounds(rng, np.zeros(A.shape[1])))


def side_by_side(problems):
    """Independent problems of one kind as one minimisation."""
    models = [support.model(problem) for problem in problems]

    def joined(name):
        return np.concatenate([getattr(m, name) for m in models])

    def blocks(matrices):
        return sp.csr_array(scipy.linalg.block_diag(*matrices))

    bounds, C = (joined("lb"), joined("ub")), blocks(m.C for m in models)
    if isinstance(problems[0], Inequalities):
        return Inequalities(blocks(m.A for m in models), joined("b"), bounds=bounds)
    limits = {"bounds": bounds, "constraints": LinearConstraint(C, joined("lower"), joined("upper"))}
    if isinstance(problems[0], QuadraticProgram):
        return QuadraticProgram(
            blocks(m.H for m in models), joined("c"), offset=sum(m.offset for m in models), **limits
        )
    weights = np.concatenate([np.ones(p.b.size) if p.weights is None else p.weights for p in problems])
    A, b = blocks(support.dense(p.A) for p in problems), np.concatenate([p.b for p in problems])
    return LeastSquares(A, b, weights=weights, **limits)


FAMILIES = (
    ordinary, mixed_units, decimal_units, offsets, dated_fit, schedule, big_m, no_limit, large_neighbour,
    near_duplicates, growth_chain, minimax_fit, barely_feasible, barely_bounded, constant_part, loose_inequalities,
    heavy_rows, covariance,
)  # fmt: skip
