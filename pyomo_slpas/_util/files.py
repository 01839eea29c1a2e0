"""The one place where text is read from a user's file, and where files are written."""

import codecs
import os
import re
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

from pyomo_slpas._util.errors import InputError

PathLike = str | os.PathLike[str]

MAX_FILE_BYTES = 256 * 2**20  # eleven times case_SyntheticUSA
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
WESTERN = "cp1252"
_CODE_PAGES = ["cp1251", "koi8_r", "cp866", "cp1253", "gb18030", "cp932", "euc_jp", "big5", "cp949"]
_FOREIGN_WORD = re.compile(rb"[A-Za-z]{0,30}[\x80-\xff][\x40-\xff]*")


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
    data = read_bytes(path)
    encoding = _detect_encoding(data)
    text = data.decode(encoding, errors="replace").rstrip("\x1a")  # DOS ends a file with Ctrl-Z
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(f"{path}, line {line}: this is binary data, not text")
    if not text.strip():
        raise InputError(f"{path}, line 1: the file is empty")
    return text.replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff"), encoding


def _detect_encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:2000]
    for offset, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        if head[offset::2].count(0) > len(head) // 4:
            return encoding
    try:
        data.decode("utf-8")
    except UnicodeDecodeError:
        return _guess_code_page(data)
    return "utf-8"


def _guess_code_page(data: bytes) -> str:
    """Western text has an accent here and there. Other scripts have whole words beyond ASCII."""
    words = list(dict.fromkeys(_FOREIGN_WORD.findall(data)))[:2000]
    foreign = [word for word in words if 2 * sum(byte > 127 for byte in word) >= max(len(word), 3)]
    if 2 * len(foreign) <= len(words):
        return WESTERN
    from charset_normalizer import from_bytes

    best = from_bytes(b" ".join(words), cp_isolation=_CODE_PAGES).best()
    return best.encoding if best else WESTERN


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
