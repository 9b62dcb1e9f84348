"""From a path to bytes, and from bytes to text."""

import bz2
import codecs
import gzip
import io
import lzma
import os
import re
import unicodedata
import zipfile
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from nrmab_envs.errors import InputError
from nrmab_envs.reading.formatting import listed, quoted
from nrmab_envs.reading.options import option
from nrmab_envs.reading.tables import signatures
from nrmab_envs.reading.tables.limits import check_limit, check_shape

_ZIP = b"PK\x03\x04"
_PACKERS: dict[bytes, Callable[..., Any]] = {b"\x1f\x8b": gzip.open, b"BZh.1AY": bz2.open, b"\xfd7zXZ": lzma.open}
_MARKS = {  # UTF-32 comes first, because one of its marks starts like one of UTF-16.
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}


@dataclass(frozen=True)
class Source:
    """A file's unpacked content, and what messages call it."""

    name: str
    content: bytes

    @classmethod
    def open(cls, path: str | os.PathLike[str]) -> "Source":
        """Read a file, which may be compressed."""
        if not isinstance(path, str | os.PathLike):
            raise InputError(f"Expected the path of a file, not {type(path).__name__}.")
        name = repr(os.fspath(path))
        try:
            with Path(path).open("rb") as file:
                content = _bounded(file, name)
        except OSError as error:
            raise InputError(f"Cannot read {name}: {error.strerror}. Check the path.") from None
        try:
            content = _unpacked(content, name)
        except (OSError, EOFError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
            raise InputError(f"Cannot unpack {name}: {quoted(error)}. Copy or save it again.") from None
        signatures.refuse_foreign_bytes(name, content)
        return cls(name, content)

    @property
    def container(self) -> str | None:
        """Excel, Stata, SPSS or Parquet; None for text."""
        return signatures.container(self.content)

    @property
    def marked_encoding(self) -> str | None:
        """The encoding that a byte-order mark declares."""
        return next((encoding for mark, encoding in _MARKS.items() if self.content.startswith(mark)), None)

    def text(self, encoding: str | None) -> str:
        """The content with "\\n" for every line end, `normalized`."""
        encoding = self.marked_encoding or encoding
        if not encoding and b"\0\0\0\0" in self.content[:1000] and re.search(rb"[\1-\10]", self.content[:1000]):
            raise InputError(f"{self.name} is a binary file, in a format that is not read. Save it as CSV or .xlsx.")
        try:
            text = self.content.decode(encoding or "utf-8")
        except LookupError:
            raise InputError(f"Unknown encoding {encoding!r}. Try one such as 'cp1252' or 'utf-16-le'.") from None
        except UnicodeError as error:
            line = len(self.content[: getattr(error, "start", 0) + 1].splitlines())
            raise InputError(
                f"{self.name}, row {line}: this is not {encoding or 'UTF-8'} text. Save the file as UTF-8, or name "
                f"its encoding: for Western Windows, {option(encoding='cp1252')}."
            ) from None
        text = text.replace("\r\n", "\n").replace("\r", "\n")
        if (at := text.find("\0")) >= 0:
            line = text.count("\n", 0, at) + 1
            raise InputError(
                f"{self.name}, row {line}: there is a NUL character, which plain text does not have. Remove it, "
                f"or if the file is UTF-16, pass {option(encoding='utf-16-le')}."
            )
        check_shape(self.name, text.count("\n"), 1)
        return normalized(text)


def normalized(text: str) -> str:
    """`text` with accents composed and odd spaces made plain, so that names that look equal are equal."""
    text = text.replace("\xa0", " ").replace("\u202f", " ").replace("\u200b", "").replace("\ufeff", "")
    return unicodedata.normalize("NFC", text)


def _bounded(file: Any, name: str) -> bytes:
    content = io.BytesIO()
    while piece := file.read(2**20):  # Asking for the whole limit at once would reserve that much memory.
        content.write(piece)
        check_limit(name, content.tell(), "bytes")
    return content.getvalue()


def _unpacked(content: bytes, name: str) -> bytes:
    for magic, unpack in _PACKERS.items():
        if re.match(magic, content):
            with unpack(io.BytesIO(content)) as file:
                content = _bounded(file, name)
    if not content.startswith(_ZIP):
        return content
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        check_limit(name, sum(member.file_size for member in archive.infolist()), "bytes")
        files = [file for file in archive.namelist() if not file.endswith("/") and not file.startswith("__MACOSX/")]
        if "xl/workbook.xml" in files:
            return content
        signatures.refuse_foreign_archive(name, files)
        if len(files) != 1:
            raise InputError(f"{name} is an archive of {listed(files)}. Give one file, as text or .xlsx.")
        with archive.open(files[0]) as file:
            content = _bounded(file, name)
    if content.startswith(_ZIP):
        raise InputError(f"{name} is an archive that holds another. Unpack it first.")
    return content
