"""Moved to `sparsels.storage.numpy_files`."""

from sparsels.storage.numpy_files import parse_npz

__all__ = ["parse_npz"]
