"""Reading users' text files: the one place that decodes them."""

import codecs
import json
import tomllib
from pathlib import Path
from typing import Any

from common.errors import InputError

MAX_FILE_BYTES = 256 * 2**20


def read_text(path: Path) -> str:
    try:
        with path.open("rb") as stream:
            raw = stream.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot read: {error.strerror}. Check the path.") from None
    if len(raw) > MAX_FILE_BYTES:
        raise InputError(f"{path}: is over the limit of {MAX_FILE_BYTES >> 20} MiB.")
    utf16 = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        return raw.decode("utf-16" if utf16 else "utf-8-sig")
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}, line {line}: is not UTF-8 text. Save it as UTF-8.") from None


def read_document(path: Path) -> dict[str, Any]:
    """A TOML or JSON file's keys. No TOML file starts with a brace, so the content decides."""
    text = read_text(path)
    is_json = text.lstrip().startswith("{")
    try:
        return dict(json.loads(text)) if is_json else tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{path}: is nested too deeply.") from None
    except ValueError as error:
        raise InputError(
            f"{path}: is not valid {'JSON' if is_json else 'TOML'}: {error}."
        ) from None
