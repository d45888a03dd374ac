"""Let a library read the rows of a table that hold nothing but plain numbers and text.

pandas does it three times as fast as NumPy, and is used for a large file where it is installed.
"""

import io
import warnings
from collections.abc import Iterable
from importlib.util import find_spec
from typing import IO, Any

import numpy as np

from sparsels.io.delimiters import BLANKS
from sparsels.io.layout import Layout
from sparsels.linalg.arrays import Vector
from sparsels.linalg.memory import memory_budget

Cells = tuple[Vector, dict[int, list[str]]]  # the numbers, and the other columns by their place

_BYTES_PER_CELL = 16  # in pandas' frame, and in our array


def read_lines(lines: Iterable[str], delimiter: str, mark: str, layout: Layout, width: int) -> Cells | None:
    """Rows of `width` cells, through NumPy; None if they are not plain."""
    if mark != ".":
        if len(layout.values) < width or delimiter == ",":
            return None
        lines = (line.translate({44: ".", 46: "?"}) for line in lines)
    others = sorted(set(range(width)) - set(layout.values))
    # Numbers come first in a record, so that they form one block of a plain array.
    offsets = {k: 8 * place for place, k in enumerate([*layout.values, *others])}
    names, kinds = [str(k) for k in range(width)], ["O" if k in others else "f8" for k in range(width)]
    record = np.dtype({"names": names, "formats": kinds, "offsets": [offsets[k] for k in range(width)]})
    separator = None if delimiter == BLANKS else delimiter
    try:
        rows = np.loadtxt(lines, record if others else float, None, separator, quotechar='"', ndmin=1 if others else 2)
    except ValueError:
        return None
    if not others:
        return _without_nan(rows[:, layout.values], {}) if rows.shape[1] == width else None
    values = np.column_stack([rows[str(k)] for k in layout.values])
    return _without_nan(values, {k: rows[str(k)].tolist() for k in others})


def read_stream(stream: IO[bytes], delimiter: str, mark: str, layout: Layout, width: int) -> Cells | None:
    """The rest of a stream of UTF-8, as `read_lines`."""
    if find_spec("pandas") is None:
        text = io.TextIOWrapper(stream, "utf-8")
        try:
            return read_lines(text, delimiter, mark, layout, width)
        finally:
            text.detach()
    import pandas

    # A spare column catches a row that is too long, which pandas lets pass at the start of each of its chunks.
    others = sorted(set(range(width + 1)) - set(layout.values))
    keywords: dict[str, Any] = {
        "sep": r"\s+" if delimiter == BLANKS else delimiter,
        "decimal": mark,
        "names": range(width + 1),
        "converters": dict.fromkeys(others, str),
        "nrows": int(memory_budget() / (_BYTES_PER_CELL * width)),
    }
    if tuple(map(int, pandas.__version__.split(".")[:2])) < (3, 1):  # its quick parser could miss the last digit
        keywords["float_precision"] = "round_trip"
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", pandas.errors.ParserWarning)
            warnings.simplefilter("ignore", pandas.errors.DtypeWarning)
            frame = pandas.read_csv(stream, index_col=False, na_filter=False, **keywords)
    except (ValueError, OverflowError, pandas.errors.ParserWarning):
        return None
    numbers, text_columns = frame[layout.values], {k: frame[k].tolist() for k in others}
    is_plain = all(kind.kind in "biuf" for kind in numbers.dtypes) and not any(text_columns.pop(width))
    if not is_plain or len(frame) == keywords["nrows"]:
        return None
    return _without_nan(numbers.to_numpy(np.float64), text_columns)


def _without_nan(values: Vector, text_columns: dict[int, list[str]]) -> Cells | None:
    return None if not values.size or np.isnan(values.min()) else (values, text_columns)
