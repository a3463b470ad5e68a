"""Text files, whatever their encoding."""

from __future__ import annotations

import bz2
import codecs
import gzip
import io
import lzma
import os
import re
import sys
import zipfile
import zlib
from pathlib import Path
from typing import Any

from bayescan._common.errors import InputError, Notes, listing, suggestion
from bayescan._common.limits import MAX_UNPACKED_BYTES, check_count, check_memory

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_PACKERS: dict[bytes, Any] = {
    b"\x1f\x8b": gzip.open,
    rb"BZh\d1AY&SY": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257"]
_WESTERN = set("àáâãäåæçèéêëìíîïñòóôõöøùúûüÿßœ’‘“”«»°ºª€£§µ²³–—…¿¡·\xa0")


def existing_file(path: Path) -> Path:
    if str(path) != "-" and not (path.is_file() or path.is_fifo()):
        if path.is_dir():
            raise InputError(f"{path} is a folder. Name a file in it.")
        near = [item.name for item in path.parent.glob("*")] if path.parent.is_dir() else []
        raise InputError(f"There is no file {path}.{suggestion(path.name, near)}")
    return path


def file_and_part(path: str | os.PathLike[str]) -> tuple[Path, str | None]:
    """A file, and the sheet, frame or layer that is named after it, as in 'census.xlsx#2020'."""
    whole = Path(path)
    if not whole.exists():
        for mark in re.finditer("#", whole.name):
            file = whole.parent / whole.name[: mark.start()]
            if file.is_file():
                return file, whole.name[mark.end() :]
    return whole, None


def check_unpacked(path: Path, n_bytes: int) -> None:
    way_out = "Keep only the rows and columns that the analysis needs."
    check_count(f"unpacked bytes in {path.name}", n_bytes, MAX_UNPACKED_BYTES, way_out)
    check_memory(f"Reading {path.name}", 4 * n_bytes, way_out)


def _in_pieces(path: Path, packed: Any) -> bytes:
    parts = []
    size = 0
    with packed:
        while part := packed.read(2**24):
            parts.append(part)
            size += len(part)
            check_unpacked(path, size)
    return b"".join(parts)


def _only_member(path: Path, archive: zipfile.ZipFile) -> Any:
    names = [n for n in archive.namelist() if not n.endswith("/") and "__MACOSX" not in n]
    tables = [n for n in names if n.lower().endswith((".csv", ".tsv"))] or names
    if len(tables) != 1:
        raise InputError(
            f"{path.name} holds [{listing(names)}], and not one table. Unpack it, or check its "
            "extension."
        )
    return archive.open(tables[0])


def unpacked(path: Path) -> bytes:
    """The content of a file, or for "-" of standard input, unpacked if it is compressed."""
    try:
        if str(path) == "-":
            raw = _in_pieces(path, sys.stdin.buffer)
        else:
            check_unpacked(path, existing_file(path).stat().st_size)
            raw = path.read_bytes()
        if raw.startswith(b"PK\x03\x04"):
            return _in_pieces(path, _only_member(path, zipfile.ZipFile(io.BytesIO(raw))))
        opener = next((each for mark, each in _PACKERS.items() if re.match(mark, raw[:10])), None)
        return raw if opener is None else _in_pieces(path, opener(io.BytesIO(raw)))
    except InputError:
        raise
    except (
        OSError,
        EOFError,
        ValueError,
        RuntimeError,
        zlib.error,
        lzma.LZMAError,
        zipfile.BadZipFile,
    ) as error:
        raise InputError(f"{path} cannot be read: {error}. Copy or export it again.") from None


def read_text(path: Path, encoding: str | None = None, notes: Notes | None = None) -> str:
    raw = unpacked(path)
    encoding = encoding or _encoding(raw, path, notes or Notes())
    try:
        text = raw.decode(encoding).lstrip("\ufeff")
    except (UnicodeError, LookupError) as error:
        raise InputError(
            f"{path.name} cannot be read as {encoding}: {error}. Give the right encoding=."
        ) from None
    if "\0" in text:
        raise InputError(f"{path.name} is not a text file. Check its format and its extension.")
    return text.rstrip("\x1a")


def _encoding(raw: bytes, path: Path, notes: Notes) -> str:
    for mark, name in _MARKS:
        if raw.startswith(mark):
            return name
    head = raw[:4096]
    if head.count(0) > len(head) / 4:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    if 0 in raw:
        return "latin-1"  # No text; the caller will say so.
    try:
        if not raw.isascii():
            raw.decode()
    except UnicodeDecodeError as error:
        decoded = raw[: 2**22].decode(errors="replace")
        n_bad = decoded.count("\ufffd")
        if len(decoded) - len(decoded.encode("ascii", "ignore")) > 2 * n_bad:
            line = raw.count(b"\n", 0, error.start) + 1
            raise InputError(
                f"{path.name} looks like UTF-8, but line {line} is not. Correct that line, or "
                "give encoding=."
            ) from None
        is_western = _is_western(raw)
        name = "cp1252" if is_western else _detected(raw)
        tell = notes.add if is_western else notes.warn
        tell(f"{path.name} is not UTF-8 and was read as {name}; encoding= overrides that.")
        return name
    return "utf-8"


def _accented_words(raw: bytes) -> bytes:
    words = dict.fromkeys(w for w in re.split(rb"[\s,;]", raw[: 2**22]) if not w.isascii())
    return b" ".join(list(words)[:2000])


def _is_western(raw: bytes) -> bool:
    """Whether the accents are those of western Europe, and as sparse as they are there.

    A table has too few words for a detector to tell the Latin code pages apart.
    """
    western = _accented_words(raw).decode("cp1252", errors="replace").lower()
    accents = [letter for letter in western if not letter.isascii()]
    n_plain = sum(letter.isascii() and letter.isalpha() for letter in western)
    n_accented = sum(map(str.isalpha, accents))  # Not the spaces that group thousands.
    return set(accents) <= _WESTERN and n_accented <= max(n_plain, 2)


def _detected(raw: bytes) -> str:
    import charset_normalizer

    best = charset_normalizer.from_bytes(_accented_words(raw), cp_isolation=_CODE_PAGES).best()
    return best.encoding if best else "cp1252"
