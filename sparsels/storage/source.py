"""The one place where a file becomes bytes or text: compression, encodings and line ends."""

import bz2
import codecs
import gzip
import io
import lzma
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

from sparsels.storage.faults import Malformed, PathLike, damaged, require_room

COMPRESSED_SUFFIXES = (".gz", ".bz2", ".xz")
LEGACY_ENCODING = "cp1252"

_UNPACKERS: dict[bytes, Callable[[Any], Any]] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # before UTF-16, whose mark it begins with
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_CHUNK = 1 << 24


def suffix_of(path: PathLike) -> str:
    """The extension that tells the format, in lower case: '.mtx' for 'A.MTX.gz'."""
    return _without_compression(path).suffix.lower()


def stem_of(path: PathLike) -> str:
    """The name without folder, format and compression: 'A' for 'data/A.MTX.gz'."""
    return _without_compression(path).stem


def read_bytes(path: PathLike) -> bytes:
    """A file's content, unpacked if it is compressed. The file is opened once, so it may be a pipe."""
    with open(path, "rb") as stream:
        require_room(os.fstat(stream.fileno()).st_size, "the file")
        content = stream.read()
    for magic, unpack in _UNPACKERS.items():
        if content.startswith(magic):
            content = _unpacked(unpack(io.BytesIO(content)))
            break
    if not content:
        raise Malformed("the file is empty")
    return content


def decode(content: bytes, encoding: str | None = None) -> tuple[str, bool]:
    """Text with plain line ends, and whether its code page had to be guessed."""
    encoding = _marked_encoding(content) or encoding
    guessed = False
    try:
        text = content.decode(encoding or "utf-8")
    except LookupError:
        raise Malformed(f"{encoding!r} is not a known encoding; try utf-8, cp1252 or shift_jis") from None
    except UnicodeDecodeError as error:
        if encoding is not None:
            line = content[: error.start].decode(encoding, "replace").count("\n") + 1
            raise Malformed(f"the text is not valid {encoding}: {error.reason}", line) from None
        text, guessed = content.decode(LEGACY_ENCODING, "replace"), True
    if "\0" in text:
        raise Malformed("it holds binary data where text was expected", text.count("\n", 0, text.index("\0")) + 1)
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    # DOS programs end a file with Ctrl-Z.
    return text.lstrip("\ufeff").removesuffix("\x1a"), guessed


def _without_compression(path: PathLike) -> Path:
    name = Path(path)
    return name.with_suffix("") if name.suffix.lower() in COMPRESSED_SUFFIXES else name


def _unpacked(stream: Any) -> bytes:
    whole = io.BytesIO()
    with damaged("a whole compressed file"), stream:
        while chunk := stream.read(_CHUNK):
            whole.write(chunk)
            require_room(whole.tell(), "the unpacked file")
    return whole.getvalue()


def _marked_encoding(content: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if content.startswith(mark):
            return encoding
    # Unmarked UTF-16: digits and separators have a zero in every other byte.
    even, odd = content[0:4096:2].count(0), content[1:4096:2].count(0)
    if max(even, odd) > min(len(content), 4096) / 4 > 4 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None
