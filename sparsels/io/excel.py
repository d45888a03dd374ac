"""Excel workbooks, through openpyxl. Each sheet becomes text, and is read by the rules of any other table."""

import csv
import datetime
import io
import warnings
import zipfile
from typing import Any

from sparsels.errors import import_extra
from sparsels.io.decimals import is_number
from sparsels.storage.faults import Malformed, damaged, require_room

DELIMITER = "\t"
OLD_MAGIC = b"\xd0\xcf\x11\xe0"


def is_workbook(content: bytes) -> bool:
    """Whether a zip file is an .xlsx or .xlsm."""
    with damaged("a .npz file or a workbook"), zipfile.ZipFile(io.BytesIO(content)) as archive:
        require_room(sum(member.file_size for member in archive.infolist()), "its content")
        return "xl/workbook.xml" in archive.namelist()


def sheets_of(content: bytes) -> dict[str, str]:
    """The text of each sheet that holds a number. A line's number is its row's."""
    sheets = _cells(content, stored=False)
    if any(cell.data_type == "f" for rows in sheets.values() for row in rows for cell in row):
        stored = _cells(content, stored=True)
    else:
        stored = sheets
    texts = {}
    for title, rows in sheets.items():
        lines = [list(map(_text, row, values)) for row, values in zip(rows, stored[title], strict=True)]
        if any(is_number(cell) for line in lines for cell in line):
            buffer = io.StringIO()
            csv.writer(buffer, delimiter=DELIMITER, lineterminator="\n").writerows(line * any(line) for line in lines)
            texts[title] = buffer.getvalue()
    if not texts:
        raise Malformed("no sheet holds a number")
    return texts


def _cells(content: bytes, *, stored: bool) -> dict[str, list[Any]]:
    """Rows of cells by sheet; a formula as it is written, or the value that was `stored` for it."""
    openpyxl = import_extra("openpyxl", "excel", "an Excel workbook", Malformed)
    with damaged("an Excel workbook"), warnings.catch_warnings(action="ignore"):  # they are about styles
        sheets = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=stored).worksheets
        for sheet in sheets:
            sheet.reset_dimensions()  # some programs state them wrongly
        return {sheet.title: list(sheet.iter_rows()) for sheet in sheets}


def _text(written: Any, stored: Any) -> str:
    value = stored.value
    if value is None:
        if written.data_type == "f" and stored.data_type == "n":
            raise Malformed(
                f"the formula in {written.parent.title}!{written.coordinate} has no stored value; "
                "open the workbook in a spreadsheet program and save it"
            )
        return ""
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        value = value.date()
    return " ".join(str(value).split())
