"""The one place where text is read from a user's file, and where files are written."""

import json
import math
import os
import re
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import accumulate
from pathlib import Path
from typing import Any, TextIO

from charset_normalizer import from_bytes

from pyomo_slpas._util.errors import InputError

PathLike = str | os.PathLike[str]

MAX_FILE_BYTES = 256 * 2**20  # eleven times case_SyntheticUSA
MAX_NESTING = 64
_JSON_TOKEN = re.compile(r'"(?:[^"\\]++|\\.)*+"?|[][{}]', re.S)
_ENCODINGS = "utf_8 utf_16 utf_16_le utf_16_be utf_32 cp1252 cp1251 cp1253 gb18030 cp932 big5 cp949".split()


def read_bytes(path: PathLike) -> bytes:
    try:
        with open(path, "rb") as file:
            too_large = os.fstat(file.fileno()).st_size > MAX_FILE_BYTES
            data = b"" if too_large else file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror or error}") from None
    if too_large or len(data) > MAX_FILE_BYTES:
        raise InputError(f"{path}: the file is larger than the limit of {MAX_FILE_BYTES // 2**20} MiB")
    return data


def read_text(path: PathLike) -> tuple[str, str]:
    """The file's text with plain line ends and spaces, and the encoding that was used."""
    readings = from_bytes(read_bytes(path), threshold=math.inf, cp_isolation=_ENCODINGS, preemptive_behaviour=False)
    # Valid UTF-8 is UTF-8, however odd its words look.
    decoded = min(readings, key=lambda each: each.encoding != "utf_8" or "\0" in str(each), default=None)
    if decoded is None:
        raise InputError(f"{path}, line 1: this is binary data, or text in an unknown encoding; save it as UTF-8")
    text, encoding = str(decoded).rstrip("\x1a"), decoded.encoding  # DOS ends a file with Ctrl-Z
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(f"{path}, line {line}: this is binary data, not text")
    if not text.strip():
        raise InputError(f"{path}, line 1: the file is empty")
    return text.replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff"), encoding


def parsed_json(text: str, label: str) -> Any:
    # Counted first, since the parser overflows the stack once a library has raised Python's recursion limit.
    steps = ((token in "[{") - (token in "]}") for token in _JSON_TOKEN.findall(text))
    if max(accumulate(steps), default=0) > MAX_NESTING:
        raise InputError(f"{label}: this JSON is nested too deeply, beyond {MAX_NESTING} levels")
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        raise InputError(f"{label}, line {error.lineno}: this is not whole JSON: {error.msg}") from None
    except ValueError:
        raise InputError(f"{label}: this JSON holds a number with thousands of digits") from None


def guess_warning(encoding: str, what: str, text: str) -> list[str]:
    """A warning, if text that is shown to the user hangs on a guess."""
    if encoding.startswith("utf") or text.isascii():
        return []
    name = encoding.replace("cp125", "Windows-125")
    return [f"encoding: the file is not UTF-8, so {what} were read as {name}; if they look wrong, save it as UTF-8"]


def same_file(first: PathLike, second: PathLike) -> bool:
    try:
        return os.path.samefile(first, second)
    except OSError:
        return os.path.realpath(first) == os.path.realpath(second)


def check_writable(path: PathLike, *inputs: PathLike | None) -> None:
    """Refuse an output path that cannot be written, or that would replace an input."""
    target = Path(path)
    if any(source is not None and same_file(target, source) for source in inputs):
        raise InputError(f"{path}: this file is an input and is never overwritten; choose another name")
    if target.is_dir():
        raise InputError(f"{path}: this is a folder, not a file")
    if not target.parent.is_dir():
        raise InputError(f"{path}: the folder {target.parent} does not exist")


@contextmanager
def write_atomically(path: PathLike, encoding: str = "utf-8") -> Iterator[TextIO]:
    """Write to a scratch file that replaces `path` only when it is complete."""
    target = Path(os.path.realpath(path))
    scratch = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        if os.path.exists(path) and not os.path.isfile(path):  # a pipe or device cannot be replaced
            with open(path, "w", encoding=encoding, newline="") as file:
                yield file
            return
        try:
            with open(scratch, "x", encoding=encoding, newline="") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            if target.exists():
                shutil.copymode(target, scratch)
            os.replace(scratch, target)
        finally:
            scratch.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{path}: cannot write: {error.strerror or error}") from None
