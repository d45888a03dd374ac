"""Let SciPy read the entries of a Matrix Market file, and make it strict.

It skips whatever follows the last number that it wants from a line, so it takes 1.5D+03 for 1.5 and 1,5 for 1. Here
each line gets a sentinel as one more number, which is read back only if the number before it was read to its end.
"""

import io
from collections.abc import Callable, Iterator
from typing import IO, Any

import numpy as np

_SENTINEL = 7e77
_LINE_END = b" 7e77\n"
_CHUNK = 1 << 18  # bytes; it stays in the cache through the passes below
_FORTRAN_EXPONENTS = bytes.maketrans(b"Dd", b"ee")


def read_entries(
    stream: IO[bytes], shape: tuple[int, int], count: int, width: int, is_cut: Callable[[str], bool]
) -> Any:
    """The `count` lines of `width` numbers that remain in `stream`; None if they are not plain.

    Lines of one number give a vector, and lines with indices a sparse matrix. `is_cut` judges the end of the text.
    """
    from scipy.io import mmread

    if width == 1:
        header = f"array complex general\n{count} 1"
    else:
        header = f"coordinate {'complex' if width == 3 else 'real'} general\n{shape[0]} {shape[1]} {count}"
    source = _Marked(f"%%MatrixMarket matrix {header}\n".encode(), stream)
    try:
        found = mmread(io.BufferedReader(source, _CHUNK), spmatrix=False)
    except (ValueError, OverflowError):
        return None
    numbers = found.ravel() if width == 1 else found.data
    # A number that is missing could be made up from the pieces of another, as in '2 2.5'.
    if source.words != width * count or not ((numbers if width == 2 else numbers.imag) == _SENTINEL).all():
        return None
    values = np.ones(count) if width == 2 else numbers.real.copy()
    if np.isnan(values.min()) or is_cut(source.end.decode("ascii", "replace")):
        return None
    if width == 1:
        return values
    found.data = values
    return found


class _Marked(io.RawIOBase):
    """A header, then the lines of a stream with their sentinels."""

    def __init__(self, header: bytes, stream: IO[bytes]) -> None:
        self.words, self.end = 0, b""
        self._pending, self._chunks = memoryview(header), self._marked(stream)

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        if not self._pending:
            self._pending = memoryview(next(self._chunks, b""))
        size = min(len(buffer), len(self._pending))
        buffer[:size], self._pending = self._pending[:size], self._pending[size:]
        return size

    def _marked(self, stream: IO[bytes]) -> Iterator[bytes]:
        while chunk := stream.read(_CHUNK) + stream.readline():
            if b"D" in chunk or b"d" in chunk or b"\r" in chunk:
                chunk = chunk.translate(_FORTRAN_EXPONENTS, b"\r")
            self.end = chunk
            if not chunk.endswith(b"\n") or chunk[-2:].isspace():
                chunk = chunk.rstrip() + b"\n"
            if b"\0" in chunk:  # SciPy's parser takes it for the end of its buffer
                raise ValueError("binary data")
            filled = np.frombuffer(chunk, np.uint8) > ord(" ")
            self.words += int(np.count_nonzero(filled[:-1] > filled[1:]))
            if not chunk.isspace():
                yield chunk.replace(b"\n", _LINE_END)
