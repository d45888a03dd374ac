"""The cost model: predicted seconds on two cores, from sizes alone, so that no choice depends on the clock.

Only ratios matter, and a factor of two is close enough: a budget catches what the model misses.
"""

import math

from sparsels.linalg.factors.base import ANALYSED_ENTRY_SECONDS, FLOP_SECONDS, GRAM_TERM_SECONDS

# Seconds for one unit of work. `python -m benchmarks.costs` measures each, on the case named.
CALL = 3e-5  # a product's Python overhead, with that of the vector steps around it; gradient steps on 40 variables
SPARSE_ENTRY = 1e-9  # a stored entry in one product; the `scattered` workload
DENSE_ENTRY = 3e-10  # an entry of a dense matrix in one product; order 3000, beyond the cache
VECTOR_ENTRY = 1e-8  # a variable in the vector steps that go with one product; gradient steps on `torsion`
OPERATOR_ENTRY = 1e-8  # an input or output of an operator's product; a 9 x 9 `Convolution`
FLOP, GRAM_TERM, ANALYSED_ENTRY = FLOP_SECONDS, GRAM_TERM_SECONDS, ANALYSED_ENTRY_SECONDS  # shared with the factors
MESH_VARIABLE = 5e-7  # a variable in one factorisation of a 2-D mesh, the least for a graph that is no chain; `torsion`
INTERIOR_CALLS = 4e-4  # the Python in an interior iteration in a box, which rows double; 40 variables
INTERIOR_ENTRY = 3e-8  # a variable or a constraint row in an interior iteration; `signal`

# Counts for each decimal digit of accuracy.
INTERIOR_ITERATIONS = 2.5  # 10 to 15 for six digits on `signal`, `torsion` and `monotone_surface`
GRADIENT_PRODUCTS = 60.0  # a well-conditioned problem: 300 for six digits on `deblur`
STALLED_PRODUCTS = 5000.0  # a problem on which gradient steps have stalled; the order of their own limit


def digits(tol: float) -> float:
    """The decimal digits that `tol` asks for; at least one."""
    return max(1.0, -math.log10(tol))


def dense_gram(rows: float, columns: float) -> float:
    """Forming A'A for a dense A."""
    return rows * columns * (columns * FLOP + DENSE_ENTRY)


def dense_cholesky(order: float) -> float:
    """One dense Cholesky factorisation."""
    return order**3 / 3.0 * FLOP
