"""Let SciPy read the entries of a Matrix Market file, and check on the way that they are plain.

SciPy skips whatever follows the part of a number that it knows, so it takes 1,5 for 1. A regular expression would cost
several times its reading, so the same match is made on all lines at once, with one bit for each byte.
"""

from collections.abc import Callable, Iterator
from types import SimpleNamespace
from typing import IO, Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

_Bits: TypeAlias = NDArray[np.uint64]

_CHUNK = 1 << 19  # bytes; with its masks it stays in the second-level cache
_FORTRAN_EXPONENTS = bytes.maketrans(b"Dd", b"ee")


def read_entries(
    stream: IO[bytes], shape: tuple[int, int], count: int, width: int, is_cut: Callable[[str], bool]
) -> Any:
    """The `count` lines of `width` numbers that remain in `stream`; None if they are not plain.

    Lines of one number give a vector, and lines with indices a sparse matrix. `is_cut` judges the end of the text.
    """
    from scipy.io import mmread

    def checked() -> Iterator[bytes]:
        if width == 1:
            yield f"%%MatrixMarket matrix array real general\n{count} 1\n".encode()
        else:
            field = "real" if width == 3 else "pattern"
            yield f"%%MatrixMarket matrix coordinate {field} general\n{shape[0]} {shape[1]} {count}\n".encode()
        while chunk := stream.read(_CHUNK) + stream.readline():
            if b"D" in chunk or b"d" in chunk:
                chunk = chunk.translate(_FORTRAN_EXPONENTS)
            lines = chunk if chunk.endswith(b"\n") else chunk + b"\n"
            if not _are_plain(lines, width) or (lines is not chunk and is_cut(chunk.decode())):
                raise ValueError("not plain")
            yield lines

    # SciPy asks for a kilobyte at a time but takes what it gets. If it dropped any, entries would be missing.
    pieces = checked()
    try:
        found = mmread(SimpleNamespace(read=lambda _size: next(pieces, b"")), spmatrix=False)
    except (ValueError, OverflowError):
        return None
    return found.ravel() if width == 1 else found


def _are_plain(lines: bytes, width: int) -> bool:
    """Whether each line is empty, or holds two indices unless `width` is 1, and a value unless it is 2.

    A cursor starts on each line and moves through what may stand there. All must arrive at their line's end.
    """
    text = np.frombuffer(lines, np.uint8)
    ends, digits = _bits(text == ord("\n")), _bits(text - ord("0") < 10)
    blanks = _bits(text <= ord(" ")) & ~ends
    starts = _next(ends)
    starts[0] |= 1
    cursors = _past_all(starts, blanks)
    empty, cursors = cursors & ends, cursors & ~ends
    if width > 1:
        cursors = _past_all(_past_all(cursors & digits, digits) & blanks, blanks)
        cursors = _past_all(cursors & digits, digits)
    if width == 3:
        cursors = _past_all(cursors & blanks, blanks) & ~ends
    if width != 2:
        signs, marks = _bits((text == ord("-")) | (text == ord("+"))), _bits(text | 32 == ord("e"))
        cursors = _past_all(_past_one(cursors, signs), digits)
        cursors = _past_all(_past_one(cursors, _bits(text == ord("."))), digits)
        cursors = (cursors & ~marks) | _past_all(_past_one(_next(cursors & marks), signs) & digits, digits)
    return b"\0" not in lines and not (ends & ~(_past_all(cursors, blanks) | empty)).any()


def _bits(mask: NDArray[np.bool_]) -> _Bits:
    words = np.zeros(mask.size // 64 + 1, "<u8")
    packed = np.packbits(mask, bitorder="little")
    words.view(np.uint8)[: packed.size] = packed
    return words


def _next(cursors: _Bits) -> _Bits:
    moved: _Bits = cursors << np.uint64(1)
    moved[1:] |= cursors[:-1] >> np.uint64(63)
    return moved


def _past_one(cursors: _Bits, kind: _Bits) -> _Bits:
    return (cursors & ~kind) | _next(cursors & kind)


def _past_all(cursors: _Bits, kind: _Bits) -> _Bits:
    """Adding a cursor to a run of ones carries it to the run's end. A run that fills a whole word loses it."""
    total = cursors + kind
    total[1:] += total[:-1] < kind[:-1]
    return total & ~kind
