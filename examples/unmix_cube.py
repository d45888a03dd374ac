"""Unmix a spectral cube into the shares of three materials, lazily: the cube is made and solved chunk by chunk.

python examples/unmix_cube.py [unmix_cube.png]
"""

import sys

import dask
import dask.array as da
import numpy as np
import xarray as xr
from matplotlib.figure import Figure

import sparsels

band = np.linspace(400, 1000, 40)
spectra = [0.1 + band / 4000, 0.05 + 0.45 / (1 + np.exp((710 - band) / 15)), 0.12 * np.exp((400 - band) / 200)]
library = xr.DataArray(np.transpose(spectra), coords={"band": band, "material": ["soil", "leaves", "water"]})

# A made-up scene, with a cloud. A real one comes from xarray.open_dataarray(path, chunks={"y": 40}).
y, x = (xr.DataArray(np.linspace(0, 3, 120), coords={name: np.linspace(0, 3, 120)}) for name in "yx")
water = np.exp(-(((y - 1.5 - 0.6 * np.sin(2 * x)) / 0.2) ** 2))
leaves = (1 - water) * (0.5 + 0.5 * np.sin(3 * y) * np.cos(2 * x))
truth = xr.concat([1 - water - leaves, leaves, water], library.material).chunk(y=40)
noise = da.random.default_rng(0).normal(0, 0.01, (120, 120, 40), chunks=(40, -1, -1))
cube = (xr.dot(truth, library).transpose("y", "x", "band") + noise).where(np.hypot(y - 2.6, x - 2.4) > 0.25)

lazy = sparsels.solve_along(library, cube, "band", bounds=(0, None), A_eq=np.ones((1, 3)), b_eq=[1])
shares, status = dask.compute(lazy.x, lazy.status)  # together, so that each pixel is solved once
print(status.to_series().astype(str).value_counts().to_string())
print(f"mean error of a share: {float(abs(shares - truth).mean()):.4f}")

figure = Figure(figsize=(10, 3.2), layout="constrained")
for axes, material in zip(figure.subplots(1, 3, sharey=True), library.material.values, strict=True):
    image = axes.imshow(shares.sel(material=material), vmin=0, vmax=1, origin="lower", extent=(0, 3, 0, 3))
    axes.set_title(material)
figure.colorbar(image, ax=figure.axes, label="share (white: no data)")
figure.savefig(sys.argv[1] if len(sys.argv) > 1 else "unmix_cube.png")
