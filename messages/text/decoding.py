"""The one place where the bytes of a file become text."""

import codecs
import gzip
import os
import re
import zlib
from pathlib import Path
from typing import Final, TypeAlias

from tidebook.messages.errors import TidebookError

FilePath: TypeAlias = str | os.PathLike[str]

# UTF-32 comes first, since its little-endian mark starts with that of UTF-16.
_MARKS: Final = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
    (codecs.BOM_UTF8, "utf-8"),
)
_GZIP: Final = b"\x1f\x8b"
_WORKBOOKS: Final = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_DOS_END_OF_FILE: Final = "\x1a"
# Windows reads the five bytes that this code page lacks as control characters.
_WINDOWS_1252: Final = "".join(bytes([n]).decode("cp1252", "ignore") or chr(n) for n in range(256))
_STRAY_BYTE: Final = re.compile("[\udc80-\udcff]")
_MAX_STRAY_BYTES: Final = 100_000


def read_text(path: FilePath, max_bytes: int) -> str:
    """The text of a plain or gzip file, with `\\n` line ends and no byte-order mark."""
    data = _read_bytes(path, max_bytes)
    if data.startswith(_WORKBOOKS):
        raise _unreadable(path, "it is a workbook or a zip archive. Save it as CSV or plain text.")
    try:
        text = _decode(data)
    except UnicodeDecodeError as error:
        line = error.object[: error.start].decode(error.encoding, "replace").count("\n") + 1
        problem = f"line {line} is not valid {error.encoding}. Save the file again as UTF-8."
        raise _unreadable(path, problem) from None
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise _unreadable(path, f"line {line} holds binary data. Save it as plain text or gzip.")
    # Joined files have marks after the first byte too, and pasted text has zero-width spaces.
    text = text.replace("\ufeff", "").replace("\u200b", "").rstrip(_DOS_END_OF_FILE)
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _read_bytes(path: FilePath, max_bytes: int) -> bytes:
    try:
        with Path(path).open("rb") as file:
            if file.peek(2).startswith(_GZIP):
                with gzip.GzipFile(fileobj=file) as unpacked:
                    data = unpacked.read(max_bytes + 1)
            else:
                data = file.read(max_bytes + 1)
    except (gzip.BadGzipFile, EOFError, zlib.error):
        raise _unreadable(path, "its gzip data is damaged or cut short. Copy it again.") from None
    except OSError as error:
        raise _unreadable(path, f"{error.strerror}. Check the path and its permissions.") from None
    if len(data) > max_bytes:
        raise _unreadable(path, f"it holds more than {max_bytes:,} bytes. Use a smaller file.")
    return data


def _decode(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data[len(mark) :].decode(encoding)
    # In UTF-16, every other byte of ASCII text is zero.
    start = data[:4096]
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if abs(even - odd) > len(start) // 8:
        return data.decode("utf-16-be" if even > odd else "utf-16-le")
    try:
        return data.decode()
    except UnicodeDecodeError:
        return _decode_code_page(data)


def _decode_code_page(data: bytes) -> str:
    """Keywords and numbers are ASCII in any code page, and names stay distinct in this one."""
    if len(data) - len(data.decode("utf-8", "ignore").encode()) > _MAX_STRAY_BYTES:
        return codecs.charmap_decode(data, "strict", _WINDOWS_1252)[0]
    # Going byte by byte is slow, but keeps the UTF-8 of a file that two editors have saved.
    text = data.decode("utf-8", "surrogateescape")
    return _STRAY_BYTE.sub(lambda stray: _WINDOWS_1252[ord(stray[0]) & 0xFF], text)


def _unreadable(path: FilePath, problem: str) -> TidebookError:
    return TidebookError("FILE_NOT_READABLE", f"Cannot read {os.fspath(path)}: {problem}")
