"""Seconds for one unit of work on two cores. Every prediction of time rests on these, and none reads the clock.

`python -m benchmarks.costs` measures each, on the case named. They stand below `plan/costs.py`, because linear systems
weigh their factors by them too.
"""

CALL = 3e-5  # a product's Python overhead, with that of the vector steps around it; gradient steps on 40 variables
SPARSE_ENTRY = 1e-9  # a stored entry in one product; the `scattered` workload
DENSE_ENTRY = 3e-10  # an entry of a dense matrix in one product; order 3000, beyond the cache
OPERATOR_ENTRY = 1e-8  # an input or output of an operator's product; a 9 x 9 `Convolution`
VECTOR_ENTRY = 1e-8  # a variable in the vector steps that go with one product; gradient steps on `torsion`
FLOP = 2.5e-11  # an operation in blocked BLAS; Cholesky of order 3000
GRAM_TERM = 3e-9  # a multiply-add in a sparse A'A; SciPy's product on the `tomography` workload
ANALYSED_ENTRY = 1e-7  # an entry of a sparse matrix laid out and ordered; the `torsion` workload
FILLED_PLACE = 3e-9  # a place of a dense or banded array cleared and filled; NumPy's indexed assignment, order 3000
