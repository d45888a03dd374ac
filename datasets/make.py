"""Write the generated files of this folder again: python datasets/make.py [FOLDER]."""

import sys
from pathlib import Path

import numpy as np
import scipy.io
import scipy.sparse as sp

import sparsels
from sparsels.datasets import papers
from sparsels.operators import Convolution

PAPER_EXAMPLES = (
    papers.lawson_hanson_line_fit,
    papers.han_random,
    papers.popescu_random,
    papers.ubi_least_squares,
    papers.ubi_lp,
    papers.ubi_hilbert,
    papers.ubi_qp,
    papers.chan_two_by_two,
    papers.chan_signal,
    papers.chan_counterexample,
)


def write_blur(folder):
    """A staircase of 120 samples and a five-tap blur."""
    matrix = sp.diags_array([0.2] * 5, offsets=range(-2, 3), shape=(120, 120))
    scipy.io.mmwrite(folder / "blur.mtx", matrix, comment=" A five-tap moving average", symmetry="symmetric")
    np.savetxt(folder / "staircase.csv", np.repeat([0.1, 0.9, 0.4, 1.0, 0.0, 0.6], 20), fmt="%g")


def write_ring(folder):
    """A ring of 32 x 32 pixels, to be drawn through a 5 x 5 binomial blur."""
    radius = np.hypot(*(np.indices((32, 32)) - 15.5))
    target = np.where((radius > 7) & (radius < 11), 0.85, 0.15)
    taps = np.array([1, 4, 6, 4, 1]) / 16
    blur = Convolution(np.outer(taps, taps), target.shape, boundary="reflect")
    sparsels.write(folder / "ring.npz", sparsels.LeastSquares(blur, target.ravel(), bounds=(0, 1)))


def write_papers(folder):
    folder.mkdir(exist_ok=True)
    for example in PAPER_EXAMPLES:
        sparsels.write(folder / f"{example.__name__}.npz", example())


if __name__ == "__main__":
    place = Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent
    write_blur(place)
    write_ring(place)
    write_papers(place / "papers")
