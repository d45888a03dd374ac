"""Problems built from public measurements. The data is not part of the project: see README.md for its sources."""

import os
from pathlib import Path

import numpy as np
import scipy.io
import scipy.sparse as sp

from sparsels import LeastSquares, QuadraticProgram
from sparsels.datasets._building import scaled

ROBOTS = ("arm", "walking", "humanoid", "balancing")


def data_file(name, folder=None):
    """The path of `name` in `folder`, which is by default the one that SPARSELS_DATA names."""
    folder = folder or os.environ.get("SPARSELS_DATA")
    if not folder or not Path(folder, name).is_file():
        raise FileNotFoundError(f"{name} is needed; name the folder that holds it with --data or SPARSELS_DATA")
    return Path(folder, name)


def measured_ct(scale=1.0, seed=0, folder=None):
    """A measured fan-beam sinogram over only 60 degrees, on 64 x 64 pixels: undamped NNLS. The seed has no effect."""
    scan = scipy.io.loadmat(data_file("ct/htc2022_ta_sparse_example.mat", folder), simplify_cells=True)["CtDataLimited"]
    setup, side, binning = scan["parameters"], scaled(64, scale, dimensions=2, least=2), 8
    sinogram = scan["sinogram"].astype(float).reshape(len(setup["angles"]), -1, binning).mean(2)
    bins, pixel = sinogram.shape[1], 512 * setup["effectivePixelSizePost"] / side
    centres = (np.arange(side) - (side - 1) / 2) * pixel
    offsets = (np.arange(bins) - (bins - 1) / 2) * binning * setup["pixelSizePost"]
    views = []
    for angle in np.radians(setup["angles"]):
        # Each ray steps along its main axis, and shares its length between the two pixels that it passes between.
        along, across = np.array([-np.sin(angle), np.cos(angle)]), np.array([np.cos(angle), np.sin(angle)])
        source = -setup["distanceSourceOrigin"] * along
        rays = setup["distanceSourceDetector"] * along + offsets[:, None] * across
        main = int(abs(along[1]) > abs(along[0]))
        slope = rays[:, [1 - main]] / rays[:, [main]]
        crossing = (source[1 - main] + slope * (centres - source[main])) / pixel + (side - 1) / 2
        near = np.floor(crossing).astype(int) + np.arange(2)[:, None, None]
        length, inside = (1 - abs(crossing - near)) * pixel * np.hypot(1, slope), (near >= 0) & (near < side)
        _, ray, step = np.nonzero(inside)
        column = step * side + near[inside] if main else near[inside] * side + step
        views.append(sp.csr_array((length[inside], (ray, column)), shape=(bins, side * side)))
    return LeastSquares(sp.vstack(views, format="csr"), sinogram.ravel(), bounds=(0.0, np.inf))


def robots(name, folder=None):
    """One of the `ROBOTS` families of small QPs, in the order in which a controller met them."""
    with np.load(data_file("robots.npz", folder)) as stored:
        parts = {key.split(".")[1]: stored[key] for key in stored.files if key.startswith(f"{name}.")}
    if not parts:
        raise ValueError(f"no family is called {name!r}; choose from {', '.join(ROBOTS)}")
    return [QuadraticProgram(**dict(zip(parts, values, strict=True))) for values in zip(*parts.values(), strict=True)]
