"""Foresee what will not fit."""

from sparsels.errors import TooLarge

_ALWAYS_FITS = 64 << 20


def memory_budget() -> float:
    """The bytes that one factor or dense array may take: half of what is available now."""
    import psutil

    return float(psutil.virtual_memory().available) / 2


def fits(size: float) -> bool:
    """Whether `size` bytes are within the budget."""
    return size <= _ALWAYS_FITS or size <= memory_budget()


def require_memory(size: float, what: str, cure: str) -> None:
    """Refuse at once if `what` needs more than the budget."""
    if not fits(size):
        raise TooLarge(
            f"{what} would need about {size / 1e9:.3g} GB of memory, "
            f"but only {memory_budget() / 1e9:.3g} GB can be spared; {cure}"
        )
