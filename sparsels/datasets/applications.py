"""Problems as people in each field set them up. `scale` multiplies the number of unknowns; `seed` picks the data."""

import numpy as np
import scipy.sparse as sp

from sparsels.datasets._building import grid_gradient, grid_laplacian, scaled, unit_noise
from sparsels.linalg.arrays import Vector
from sparsels.problems import Inequalities, LeastSquares, QuadraticProgram


def dictionary(scale: float = 1.0, seed: int = 0) -> LeastSquares:
    """Find 40 entries of a library in a spectrum: dense NNLS of 1,000 x 20,000, with similar columns.

    Examples
    --------
    >>> dictionary(scale=0.01)
    LeastSquares(200 variables, A: 100 x 200)
    """
    rng = np.random.default_rng(seed)
    m, n = scaled(1000, scale, dimensions=2), scaled(20_000, scale, least=40)
    t = np.linspace(0, 1, m)[:, None]
    A = np.zeros((m, n))
    for _ in range(4):  # peaks in each entry
        A += rng.random(n) * np.exp(-0.5 * ((t - rng.random(n)) / rng.uniform(0.003, 0.03, n)) ** 2)
    x = np.zeros(n)
    x[rng.choice(n, 40, replace=False)] = rng.uniform(0.5, 2, 40)
    return LeastSquares(A, A @ x + 0.05 * rng.standard_normal(m), bounds=(0.0, np.inf))


def traffic(scale: float = 1.0, seed: int = 0) -> LeastSquares:
    """Trips between 300 zones, from noisy counts on the roads of a grid: wide sparse NNLS with 89,700 unknowns.

    Examples
    --------
    >>> traffic(scale=0.01)
    LeastSquares(870 variables, A: 120 x 870)
    """
    from scipy.sparse.csgraph import dijkstra

    rng = np.random.default_rng(seed)
    side = scaled(60, scale, dimensions=2, least=2)
    zones = min(scaled(300, scale, dimensions=2, least=2), side * side)
    ends = grid_gradient(side).indices.reshape(-1, 2)
    tail, head = np.r_[ends[:, 0], ends[:, 1]], np.r_[ends[:, 1], ends[:, 0]]
    lengths = sp.csr_array((rng.uniform(1, 3, tail.size), (tail, head)))
    road_number = sp.csr_array((np.arange(tail.size), (tail, head)))
    places = rng.choice(side * side, zones, replace=False)
    predecessors = dijkstra(lengths, indices=places, return_predecessors=True)[1]
    origin, target = np.nonzero(~np.eye(zones, dtype=bool))
    trips, at, rows, columns = np.arange(origin.size), places[target], [], []
    while trips.size:  # every trip walks one road back along its shortest path
        previous = predecessors[origin[trips], at]
        rows.append(road_number[previous, at])
        columns.append(trips)
        under_way = previous != places[origin[trips]]
        trips, at = trips[under_way], previous[under_way]
    uses = np.concatenate(rows), np.concatenate(columns)
    A = sp.csr_array((np.ones(uses[0].size), uses), shape=(tail.size, origin.size))
    counts = A @ rng.lognormal(0, 1.5, origin.size)
    return LeastSquares(A, counts * (1 + 0.1 * rng.standard_normal(tail.size)), bounds=(0.0, np.inf))


def svm(scale: float = 1.0, seed: int = 0) -> QuadraticProgram:
    """The dual of a support vector machine: a dense Gaussian kernel of order 4,000, a box and one equality.

    Examples
    --------
    >>> svm(scale=0.01)
    QuadraticProgram(40 variables, H: 40 x 40, A_eq: 1 x 40)
    """
    rng = np.random.default_rng(seed)
    n = scaled(4000, scale, least=2)
    points = rng.standard_normal((n, 10))
    labels = np.sign(np.sin(points[:, 0] * 2) + points[:, 1] * points[:, 2] + 0.3 * rng.standard_normal(n))
    H = np.exp(-0.1 * _distances(points, points, "sqeuclidean")) * np.outer(labels, labels)
    return QuadraticProgram(H, -np.ones(n), bounds=(0.0, 10.0), A_eq=labels[None], b_eq=[0.0])


def transport(scale: float = 1.0, seed: int = 0) -> QuadraticProgram:
    """Quadratically regularised optimal transport between two clouds of 500 points: 250,000 unknowns.

    Examples
    --------
    >>> transport(scale=0.01)
    QuadraticProgram(2500 variables, H: 2500 x 2500, A_eq: 100 x 2500)
    """
    rng = np.random.default_rng(seed)
    k = scaled(500, scale, dimensions=2)
    cost = _distances(rng.standard_normal((k, 2)), 1 + rng.standard_normal((k, 2)) * [1.5, 0.5], "sqeuclidean")
    same, ones = sp.eye_array(k), np.ones((1, k))
    margins = sp.vstack([sp.kron(same, ones, format="csr"), sp.kron(ones, same, format="csr")], format="csr")
    H = sp.eye_array(k * k, format="csr") * (0.1 * k)
    return QuadraticProgram(H, cost.ravel(), bounds=(0.0, np.inf), A_eq=margins, b_eq=np.full(2 * k, 1 / k))


def calibration(scale: float = 1.0, seed: int = 0) -> LeastSquares:
    """Move 400,000 survey weights as little as possible, within limits, to meet 283 known totals.

    Examples
    --------
    >>> calibration(scale=0.01)
    LeastSquares(4000 variables, A: 4000 x 4000, A_eq: 283 x 4000)
    """
    rng = np.random.default_rng(seed)
    n = scaled(400_000, scale)
    design = rng.lognormal(3, 0.5, n)
    groups = []
    for k in (2, 18, 50, 12, 200):
        membership = rng.choice(k, n, p=rng.dirichlet(np.full(k, 8)))
        groups.append(sp.csr_array((np.ones(n), (membership, np.arange(n))), shape=(k, n)))
    totals = sp.vstack([*groups, sp.csr_array(rng.lognormal(10, 0.8, (1, n)))], format="csr")
    truth = design * np.exp(totals[:-1].T @ rng.normal(0, 0.2, totals.shape[0] - 1)).clip(0.55, 1.9)
    A = sp.diags_array(design**-0.5, format="csr")
    return LeastSquares(A, design**0.5, bounds=(0.5 * design, 2 * design), A_eq=totals, b_eq=totals @ truth)


def poisson(scale: float = 1.0, seed: int = 0) -> LeastSquares:
    """Rebuild a 600 x 600 image in [0, 1] from edited gradients: least squares whose A'A is a Laplacian.

    Examples
    --------
    >>> poisson(scale=0.01)
    LeastSquares(3600 variables, A: 10680 x 3600)
    """
    rng = np.random.default_rng(seed)
    side = scaled(600, scale, dimensions=2, least=2)
    image = 0.5 + 0.2 * unit_noise(rng, side, side / 20) + 0.03 * unit_noise(rng, side, 2)
    gradient = grid_gradient(side)
    slopes = gradient @ image
    edited = 2 * np.sign(slopes) * 0.01**0.2 * np.abs(slopes) ** 0.8
    A = sp.vstack([gradient, 0.003 * sp.eye_array(side * side)], format="csr")
    return LeastSquares(A, np.r_[edited, 0.003 * image], bounds=(0.0, 1.0))


def plate(scale: float = 1.0, seed: int = 0) -> QuadraticProgram:
    """A loaded thin plate over a bumpy obstacle: a fourth-order box QP on a 250 x 250 grid.

    Examples
    --------
    >>> plate(scale=0.01)
    QuadraticProgram(625 variables, H: 625 x 625)
    """
    side = scaled(250, scale, dimensions=2, least=2)
    laplacian = grid_laplacian(side)
    obstacle = -0.3 + 0.08 * unit_noise(np.random.default_rng(seed), side, side / 15)
    load = np.full(side * side, 400.0 / (side + 1) ** 4)
    return QuadraticProgram(laplacian @ laplacian, load, bounds=(obstacle, np.inf))


def spikes(scale: float = 1.0, seed: int = 0) -> LeastSquares:
    """Calcium imaging: the trace nearest to 300,000 samples whose second-order innovations are not negative.

    Examples
    --------
    >>> spikes(scale=0.01)
    LeastSquares(3000 variables, A: 3000 x 3000, A_ub: 3000 x 3000)
    """
    from scipy.signal import lfilter

    rng = np.random.default_rng(seed)
    n, taps = scaled(300_000, scale, least=3), [1.0, -1.7, 0.712]
    trace = lfilter([1.0], taps, rng.poisson(0.01, n)) + 0.5 * rng.standard_normal(n)
    innovations = sp.diags_array(taps, offsets=[0, -1, -2], shape=(n, n), format="csr")
    return LeastSquares(sp.eye_array(n, format="csr"), trace, A_ub=-innovations, b_ub=np.zeros(n))


def dose(scale: float = 1.0, seed: int = 0) -> Inequalities:
    """Radiotherapy: weights of 2,304 beamlets that keep a target in a dose window and spare the rest, as far as can be.

    Examples
    --------
    >>> dose(scale=0.02).size
    144
    """
    rng = np.random.default_rng(seed)
    side = scaled(30, scale, dimensions=3, least=4)
    voxels = np.indices((side,) * 3).reshape(3, -1).T / (side - 1) * 2 - 1
    beamlets = np.linspace(-0.55, 0.55, int(side * 0.55))

    def spread(positions: Vector) -> Vector:
        return np.asarray(np.exp(-0.5 * ((positions[:, None] - beamlets) / (0.7 * (beamlets[1] - beamlets[0]))) ** 2))

    beams = []
    for angle in np.linspace(0, 2 * np.pi, 9, endpoint=False) + rng.random():
        depth = voxels[:, :2] @ [np.cos(angle), np.sin(angle)]
        sideways, upwards = spread(voxels[:, :2] @ [-np.sin(angle), np.cos(angle)]), spread(voxels[:, 2])
        beam = (sideways[:, :, None] * upwards[:, None]).reshape(len(voxels), -1) * np.exp(-0.4 * (depth + 1))[:, None]
        beams.append(sp.csr_array(np.where(beam > 1e-3, beam, 0)))
    deposit = sp.hstack(beams, format="csr")
    organ = np.hypot(voxels[:, 0] - 0.25, voxels[:, 1]) < 0.18
    target = (np.linalg.norm(voxels, axis=1) < 0.48) & ~organ
    rest = ~target & ~organ
    A = sp.vstack([-10 * deposit[target], 10 * deposit[target], 5 * deposit[organ], deposit[rest]], format="csr")
    b = np.repeat([-600.0, 630.0, 100.0, 25.0], [target.sum(), target.sum(), organ.sum(), rest.sum()])
    return Inequalities(A, b, bounds=(0.0, np.inf))


def slip(scale: float = 1.0, seed: int = 0) -> LeastSquares:
    """Slip on 3,600 patches of a buried fault, from surface movement: 3,000 dense rows over a sparse smoothing block.

    Examples
    --------
    >>> slip(scale=0.01)
    LeastSquares(36 variables, A: 66 x 36)
    """
    rng = np.random.default_rng(seed)
    side, m = scaled(60, scale, dimensions=2, least=2), scaled(3000, scale)
    along, down = np.indices((side, side)).reshape(2, -1) / side
    patches = np.c_[along, 0.7 * down, 0.05 + 0.5 * down]
    stations = np.c_[rng.uniform(-0.5, 1.5, (m, 2)), np.zeros(m)]
    response = patches[:, 2] / _distances(stations, patches, "euclidean") ** 3 / side**2
    movement = response @ np.maximum(unit_noise(rng, side, side / 10), 0) + 0.01 * rng.standard_normal(m)
    A = sp.vstack([sp.csr_array(response), 0.05 * grid_laplacian(side)], format="csr")
    return LeastSquares(A, np.r_[movement, np.zeros(side * side)], bounds=(0.0, np.inf))


def tall(scale: float = 1.0, seed: int = 0) -> LeastSquares:
    """A regression with positive coefficients: 300,000 x 200, dense, with correlated columns. `scale` sets the rows.

    Examples
    --------
    >>> tall(scale=0.001)
    LeastSquares(200 variables, A: 300 x 200)
    """
    rng = np.random.default_rng(seed)
    m, n = scaled(300_000, scale), 200
    A = rng.standard_normal((m, 10)) @ rng.random((10, n)) + 0.5 * rng.standard_normal((m, n))
    return LeastSquares(A, A @ rng.standard_normal(n) + rng.standard_normal(m), bounds=(0.0, np.inf))


def control(scale: float = 1.0, seed: int = 0) -> list[QuadraticProgram]:
    """500 steps of predictive control of six masses on springs. Only `b_eq` changes; `scale` sets the steps.

    Examples
    --------
    >>> control(scale=0.002)
    [QuadraticProgram(300 variables, H: 300 x 300, A_eq: 240 x 300)]
    """
    from scipy.linalg import expm

    rng = np.random.default_rng(seed)
    horizon, masses, inputs = 20, 6, 3
    states = 2 * masses
    motion = np.zeros((states + inputs,) * 2)
    motion[:masses, masses:states] = np.eye(masses)
    motion[masses:states, :masses] = np.eye(masses, k=1) + np.eye(masses, k=-1) - 2 * np.eye(masses)
    motion[masses:states, states:] = np.kron(np.eye(inputs), [[1.0], [-1.0]])
    transition, forcing = np.hsplit(expm(0.5 * motion)[:states], [states])
    evolution = sp.eye_array(horizon * states) - sp.kron(sp.eye_array(horizon, k=-1), transition)
    A_eq = sp.hstack([evolution, -sp.kron(sp.eye_array(horizon), forcing)], format="csr")
    limit = np.repeat([4.0, 0.5], [horizon * states, horizon * inputs])
    H, state, family = sp.eye_array(limit.size, format="csr"), np.zeros(states), []
    for _ in range(scaled(500, scale)):
        state = (0.95 * transition @ state + 0.2 * rng.standard_normal(states)).clip(-1, 1)
        b_eq = np.r_[transition @ state, np.zeros((horizon - 1) * states)]
        family.append(QuadraticProgram(H, np.zeros(limit.size), bounds=(-limit, limit), A_eq=A_eq, b_eq=b_eq))
    return family


def _distances(these: Vector, those: Vector, metric: str) -> Vector:
    from scipy.spatial.distance import cdist

    return np.asarray(cdist(these, those, metric))
