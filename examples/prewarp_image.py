"""Pre-warp a mask, so that it comes out of a blurring lens as close to the wanted pattern as it can.

python examples/prewarp_image.py --side 256 --output prewarp.png
"""

import argparse

import numpy as np
from matplotlib.figure import Figure

import sparsels
from sparsels.operators import Convolution

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--side", type=int, default=256)
parser.add_argument("--output", default="prewarp.png")
options = parser.parse_args()

# Rings and bars that grow finer. Grey levels leave the input room to overshoot.
y, x = np.indices((options.side, options.side)) / options.side
rings, bars = np.sin(110 * ((x - 0.27) ** 2 + (y - 0.5) ** 2)), np.sin(60 * y**2)
target = 0.2 + 0.6 * (np.where(x < 0.55, rings, bars) > 0)

taps = np.exp(-0.5 * (np.arange(-6, 7) / 2.0) ** 2)
kernel = np.outer(taps, taps) / taps.sum() ** 2
lens = Convolution(kernel, target.shape, boundary="reflect")

# Can the result be good enough? A few dozen products tell.
bounds = sparsels.estimate_bounds(sparsels.LeastSquares(lens, target.ravel(), bounds=(0, 1), damp=0.02), rel_gap=0.1)
print(bounds)

result = sparsels.synthesize(target, kernel, boundary="reflect", damp=0.02, tol=1e-6, x0=bounds)
print(result)

panels = {
    "target": target,
    "target through the lens": lens @ target.ravel(),
    "pre-warped input": result.x,
    "input through the lens": lens @ result.x.ravel(),
}
figure = Figure(figsize=(12, 3.3), layout="constrained")
for axes, (title, image) in zip(figure.subplots(1, len(panels)), panels.items(), strict=True):
    axes.imshow(image.reshape(target.shape), cmap="gray", vmin=0, vmax=1)
    axes.set_title(title)
    axes.set_axis_off()
figure.savefig(options.output)
print(f"wrote {options.output}")
