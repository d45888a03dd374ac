"""Moved to `sparsels.storage.faults`."""

from sparsels.storage.faults import damaged, reading

__all__ = ["damaged", "reading"]
