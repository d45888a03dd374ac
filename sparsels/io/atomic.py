"""Moved to `sparsels.storage.atomic`."""

from sparsels.storage.atomic import atomic_write, require_writable

__all__ = ["atomic_write", "require_writable"]
