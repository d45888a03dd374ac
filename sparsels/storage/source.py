"""The one place where a file becomes bytes or text: compression, encodings and line ends."""

import bz2
import codecs
import gzip
import io
import lzma
import os
import zlib
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from pathlib import Path
from typing import IO, Any

from sparsels.storage.faults import Malformed, PathLike, require_room

COMPRESSED_SUFFIXES = (".gz", ".bz2", ".xz")
LEGACY_ENCODING = "cp1252"

_PACKERS: dict[str, tuple[bytes, Any]] = {".gz": (b"\x1f\x8b", gzip), ".bz2": (b"BZh", bz2), ".xz": (b"\xfd7zXZ", lzma)}
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # before UTF-16, whose mark it begins with
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_CHUNK = 1 << 24  # bytes read at a time: 16 MB, little beside a file that needs several


def suffix_of(path: PathLike) -> str:
    """The extension that tells the format, in lower case: '.mtx' for 'A.MTX.gz'."""
    return _without_compression(path).suffix.lower()


def stem_of(path: PathLike) -> str:
    """The name without folder, format and compression: 'A' for 'data/A.MTX.gz'."""
    return _without_compression(path).stem


def read_bytes(path: PathLike) -> bytes:
    """A file's content, unpacked if it is compressed."""
    with opened(path) as stream:
        return read_all(stream)


@contextmanager
def opened(path: PathLike) -> Iterator[IO[bytes]]:
    """A file's unpacked content, as a stream that can be rewound. The file is opened once, so it may be a pipe."""
    with open(path, "rb") as file:
        stream: IO[bytes] = file if file.seekable() else io.BytesIO(file.read())
        start = stream.read(8)
        stream.seek(0)
        if not start:
            raise Malformed("the file is empty")
        module = next((module for magic, module in _PACKERS.values() if start.startswith(magic)), None)
        if module is None:
            yield stream
            return
        try:
            with module.open(stream) as unpacked:
                yield unpacked
        except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
            raise Malformed(f"it is cut short, damaged or not a whole compressed file ({error})") from None


def read_all(stream: IO[bytes]) -> bytes:
    """All of what `opened` gave, if it fits in memory."""
    stream.seek(0)
    if isinstance(stream, io.BufferedReader):
        require_room(os.fstat(stream.fileno()).st_size, "the file")
        return stream.read()
    whole = io.BytesIO()
    while chunk := stream.read(_CHUNK):
        whole.write(chunk)
        require_room(whole.tell(), "the unpacked file")
    if not whole.tell():
        raise Malformed("the file is empty")
    return whole.getvalue()


def packing(path: PathLike, stream: IO[bytes]) -> AbstractContextManager[IO[bytes]]:
    """A stream that compresses into `stream`, if the extension of `path` asks for that."""
    _, module = _PACKERS.get(Path(path).suffix.lower(), (b"", None))
    return nullcontext(stream) if module is None else module.open(stream, "wb")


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


def _marked_encoding(content: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if content.startswith(mark):
            return encoding
    # Unmarked UTF-16: digits and separators have a zero in every other byte.
    even, odd = content[0:4096:2].count(0), content[1:4096:2].count(0)
    if max(even, odd) > min(len(content), 4096) / 4 > 4 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None
