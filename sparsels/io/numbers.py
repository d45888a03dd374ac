"""Numbers as programs print them."""

from sparsels.storage.faults import Malformed, quoted

_PLAIN_SPELLING = str.maketrans({"D": "e", "d": "e", "\u2212": "-"})


def as_float(text: str) -> float | None:
    """The value of '1.5', '1.5D+00' or 'Inf', or None if the text is not a number."""
    if "_" in text:  # Python alone reads 1_0 as ten
        return None
    try:
        return float(text)
    except ValueError:
        try:
            return float(text.translate(_PLAIN_SPELLING))
        except ValueError:
            return None


def require_float(text: str, line: int) -> float:
    """The value of a field that must be a number."""
    value = as_float(text)
    if value is None or value != value:
        advice = "; write a decimal point" if as_float(text.replace(",", ".")) is not None and "," in text else ""
        raise Malformed(f"{quoted(text)} is not a number{advice}", line)
    return value


def require_count(text: str, what: str, line: int) -> int:
    """The value of a field that must be a size."""
    text = text.strip()
    if not (text.isascii() and text.isdigit()) or len(text) > 40:
        raise Malformed(f"{what} is {quoted(text)}, but must be a whole number, zero or more", line)
    return int(text)
