"""Many right-hand sides, many problems, and one matrix spread over a Dask cluster."""

from sparsels.batch.along import Solutions, solve_along
from sparsels.batch.each import solve_batch
from sparsels.batch.many import solve_many
from sparsels.batch.results import BatchResult
from sparsels.batch.row_blocks import distribute

__all__ = ["BatchResult", "Solutions", "distribute", "solve_along", "solve_batch", "solve_many"]
