"""Moved to `sparsels.storage.source`."""

from sparsels.storage.source import read_bytes, stem_of

__all__ = ["read_bytes", "stem_of"]
