"""From a user's file to text: the one place that decodes them."""

import codecs
import io
import re
import select
from pathlib import Path
from typing import NamedTuple

from common.errors import InputError
from common.io.formats import binary_format
from common.limits import MAX_FILE_BYTES

MINUS_SIGNS = "\u2212\u2010\u2011\u2012\u2013\u2014\ufe63\uff0d"

_CHUNK_BYTES, _WAIT_MS = 2**20, 100
_MARKS = (  # UTF-32's little-endian mark begins with UTF-16's
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
)
_STRAY_BYTE = re.compile("[\udc80-\udcff]")
_STRAY_AS_CP1252 = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 256)
}
_FENCED = re.compile(r"\s*+(```[\w ]*+)\n")


class Text(NamedTuple):
    """A decoded file, and where its encoding had to be guessed."""

    content: str  # with \n for every line end
    guessed_line: int | None = None  # the first that is not UTF-8, and was read as Windows-1252


def read_bytes(path: Path) -> bytes:
    """The whole of a file or a pipe; an `InputError` if it is unreadable or over the limit."""
    too_big = InputError(
        f"{path}: is over the limit of {MAX_FILE_BYTES >> 20} MiB. Make it smaller."
    )
    try:
        size = path.stat().st_size
        if size <= MAX_FILE_BYTES:
            with path.open("rb", buffering=0) as stream:
                raw = _to_end_or_limit(stream, size)
            size = len(raw)
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or "this system allows no such name"
        raise InputError(f"{path}: cannot read: {cause}. Check the path.") from None
    if size > MAX_FILE_BYTES:
        raise too_big
    return raw


def _to_end_or_limit(stream: io.FileIO, size: int) -> bytes:
    """A file is read in one piece. A pipe or a device has a `size` of 0, and may never end."""
    chunks, total = [], 0
    while total <= MAX_FILE_BYTES:
        _wait_for_data(stream)
        if not (chunk := stream.read(max(size - total, _CHUNK_BYTES))):
            break
        chunks.append(chunk)
        total += len(chunk)
    return b"".join(chunks)


def _wait_for_data(stream: io.FileIO) -> None:
    """In short waits: Python holds a signal that comes just before a read until that read ends."""
    if hasattr(select, "poll"):  # not on Windows
        poller = select.poll()
        poller.register(stream, select.POLLIN)
        while not poller.poll(_WAIT_MS):
            pass


def decode(path: Path, code_page: str | None = None) -> Text:
    """Read a file as text. `code_page` is for one that is neither marked nor valid UTF-8."""
    raw = read_bytes(path)
    if kind := binary_format(raw):
        raise kind.refusal(path)
    if wide := _wide_encoding(raw):
        return Text(_tidy(_strictly(raw, wide, path)))
    text = _tidy(raw.decode("utf-8", "surrogateescape"))
    stray = None if text.isascii() else _STRAY_BYTE.search(text)
    if stray is None:
        return Text(text)
    if code_page:
        return Text(_tidy(_strictly(raw, code_page, path)))
    return Text(text.translate(_STRAY_AS_CP1252), text.count("\n", 0, stray.start()) + 1)


def _wide_encoding(raw: bytes) -> str | None:
    for marks, name in _MARKS:
        if raw.startswith(marks):
            return name
    even, odd = raw[0:8:2], raw[1:8:2]  # with no mark, ASCII at the start gives UTF-16 away
    if len(raw) >= 8 and any(even) != any(odd):
        return "utf-16-le" if any(even) else "utf-16-be"
    return None


def _strictly(raw: bytes, encoding: str, path: Path) -> str:
    try:
        return raw.decode(encoding)
    except UnicodeDecodeError as error:
        line = raw[: error.start].decode(encoding, "replace").count("\n") + 1
        raise InputError(
            f"{path}, line {line}: is not {encoding} text. Save it as UTF-8."
        ) from None
    except (LookupError, ValueError):
        raise InputError(
            f"{path}: {encoding[:40]!r} is not a known text encoding. Name one such as cp1251."
        ) from None


def _tidy(text: str) -> str:
    """Without its mark or a Markdown fence, and with every line where it was."""
    text = text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")
    if (fence := _FENCED.match(text)) and (body := text.rstrip()).endswith("\n```"):
        return text[: fence.start(1)] + body[fence.end(1) : -3]
    return text
