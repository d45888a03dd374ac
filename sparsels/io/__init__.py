"""Problems, results, matrices and vectors as files."""

from sparsels.io.formats import read, write

__all__ = ["read", "write"]
