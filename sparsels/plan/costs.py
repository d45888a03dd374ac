"""The cost model: what each route is predicted to take, from sizes alone, so that no choice depends on the clock.

These are the constants of all prices; the seconds of a unit of work are in `linalg/rates.py`. Only ratios matter, and a
factor of two is close enough: a budget catches what the model misses.
"""

import math

from sparsels.linalg import rates

# Routes that factor. `python -m benchmarks.costs` measures the first three, which are seconds.
MESH_VARIABLE = 5e-7  # a variable in one factorisation of a 2-D mesh, the least for a graph that is no chain; `torsion`
INTERIOR_CALLS = 4e-4  # the Python in an interior iteration in a box, which rows double; 40 variables
INTERIOR_ENTRY = 3e-8  # a variable or a constraint row in an interior iteration; `signal`
INTERIOR_ITERATIONS = 2.5  # for each digit: 10 to 15 for six on `signal`, `torsion` and `monotone_surface`
INTERIOR_PRODUCTS = 60  # with A, in a whole solve; a spline fit
ANALYSES_PER_SOLVE = 3.0  # the least ratio of a solve by a sparse factor to its analysis; a rough count
QR_STEPS, QR_SLOWNESS = 10, 8.0  # rough: Newton steps after another route; a pivoted QR over a Gram matrix

# The compiled interior method, in seconds, fitted to the public QPs and LPs.
COMPILED_SOLVE, COMPILED_CALLS = 1e-3, 6e-5  # of Python in a solve, and in an iteration
COMPILED_ENTRY = 8e-9  # an entry of the matrices or the factor, in the products and substitutions of an iteration
SCALAR_FLOP = 2e-10  # an operation of a factorisation without BLAS
CROWDED_ENTRY = 2e-7  # more for ordering an entry, where over a fifth of them are nonzero

# Routes on products alone.
GRADIENT_PRODUCTS = 60.0  # for each digit: 300 for six on `deblur`
QUICK_PRODUCTS = 15.0  # the same if a probe finds the Hessian well conditioned: 40 to 100 for six on random fits
STALLED_PRODUCTS = 5000.0  # the same once gradient steps have stalled; the order of their own limit
INEXACT = 1e-3  # seconds, times the digits squared: 0.06 s at 1e-8, which a user would wait for a factor's exact x
DIFFERENTIAL = 10.0  # times the price on a differential operator: meshes took 3,000 to 15,000 products, not 360
USUAL_OVERLAP = 10.0  # beyond which the price grows; `scattered` has 15, `deblur` 27, and `tomography` 150 and more
ROUNDS_WITH_FEW_ROWS, ROUNDS_WITH_MANY = 5.0, 100.0  # in box solves; a row of ones took up to 2100 products
ROUNDS_WITH_SWEEPS = 2.5  # the same; trip tables with known totals took 700 to 1200 products

# Newton steps on the violated rows; counted on classifiers and treatment plans, which took 7 to 12.
HINGE_STEPS, HINGE_PRODUCTS, HINGE_FACTORS, HINGE_CALLS = 10, 4, 4, 100  # the last three for each step
HINGE_READS = 8  # of the Hessian, that go with one factor
HINGE_GRAMS = 2.0  # rows that join or leave, in all, as a multiple of the rows

# Newton steps on the multipliers.
MULTIPLIER_STEPS = 10  # 4 to 35 on the applications
DUAL_STEPS = 10  # 3 to 35 on damped trip tables, and more as the damping weakens
MULTIPLIER_CALLS = 40  # of `rates.CALL`, for one step: no solve of a public QP by this route ended within 10 ms

# Meshes.
MULTILEVEL_ENTRY, MULTILEVEL_VARIABLE = 1e-7, 4e-7  # seconds of a whole solve for each; `torsion`
RANGE_ROUNDS, RANGE_CALLS = 10, 30  # 6 on `plate`, 20 on biharmonic weights; each with this many of `rates.CALL`
RANGE_FACTORS = 3.0  # the one factorisation, and as much twice over for the solves and the working set; rough

# The dense active set. Its steps are for the root of the free variables.
STEPS_IF_INDEPENDENT = 3.0  # 1 to 10 were seen
STEPS_IF_DEPENDENT, STEPS_OF_WORKING_SET = 8.0, 25.0  # 3 to 50 on wide libraries and kernels
STEPS_WITH_ROWS = 15  # for the shifts of the multipliers, and one more for each row; a rough count
READS_OF_ROWS = 12  # passes over the constraint rows in a step, with their share of its factor; a rough count
WORKING_SET_PRODUCTS = 30  # 14 to 36 on spectral libraries, relaxometry and sparse probes
DENSE_FACTORS, DENSE_SWEEPS, FREE_SHARE = 3, 30, 0.7  # of a whole solve; the `slip` and `measured_ct` applications
SMALL_SIDE_STEPS = 20  # 5 to 45 were seen
SMALL_SIDE_WITH_ROWS = 4.0  # the time of the general method on multipliers, over its own; optical tomography
SWEPT_ENTRY = 0.8  # a sweep on single-precision columns, over a product in double; rough
COLUMN_SWEEPS = 400  # 100 on random and smoothed wide matrices, over 1000 on `slip`
DUAL_MEMBERS = 2  # limits that join a dual working set, for each variable; 1 to 3.3 were seen

# Small problems.
SMALL_SOLVE = 3e-4  # seconds of Python in a solve, beside a `rates.CALL` for each step; the robots' QPs
STEPS_IF_SINGULAR = 3.0  # changes for each free dimension, where a definite problem takes 1; small Netlib LPs
WARM_SHARE = 0.2  # of those changes, where an earlier solve has left its reduction and its face; `control`
PIVOTS, GATHERED_ENTRY = 6, 4e-9  # steps of block pivoting, and seconds for an entry of a face; `benchmarks.small_nnls`

# Higher precision.
LONG_OPERATION = 2e-7  # seconds for a multiplication or addition of 200 digits, through NumPy's object arrays
EXTENDED_PRODUCTS = 600.0  # plain ones that a refinement costs: five steps of six products, each 20 times as dear


def digits(tol: float) -> float:
    """The decimal digits that `tol` asks for; at least one."""
    return max(1.0, -math.log10(tol))


def dense_gram(rows: float, columns: float) -> float:
    """Forming A'A for a dense A."""
    return rows * columns * (columns * rates.FLOP + rates.DENSE_ENTRY)


def dense_cholesky(order: float) -> float:
    """One dense Cholesky factorisation."""
    return order**3 / 3.0 * rates.FLOP
