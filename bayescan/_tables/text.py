"""Text files, whatever their encoding."""

import codecs
import gzip
import re
import zlib
from pathlib import Path

from bayescan._common.errors import InputError, Notes, suggestion
from bayescan._common.limits import MAX_UNPACKED_BYTES, check_count, check_memory

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257"]
_WESTERN = set("àáâãäåæçèéêëìíîïñòóôõöøùúûüÿßœ’‘“”«»°ºª€£§µ²³–—…¿¡·\xa0")


def existing_file(path: Path) -> Path:
    if not path.is_file():
        if path.is_dir():
            raise InputError(f"{path} is a folder. Name a file in it.")
        near = [item.name for item in path.parent.glob("*")] if path.parent.is_dir() else []
        raise InputError(f"There is no file {path}.{suggestion(path.name, near)}")
    return path


def check_unpacked(path: Path, n_bytes: int) -> None:
    way_out = "Keep only the rows and columns that the analysis needs."
    check_count(f"unpacked bytes in {path.name}", n_bytes, MAX_UNPACKED_BYTES, way_out)
    check_memory(f"Reading {path.name}", 4 * n_bytes, way_out)


def read_bytes(path: Path) -> bytes:
    """The file's content, unpacked if it is gzipped."""
    check_unpacked(path, existing_file(path).stat().st_size)
    try:
        with path.open("rb") as file:
            if file.peek(2)[:2] != b"\x1f\x8b":
                return file.read()
            parts, size = [], 0
            with gzip.open(file) as packed:
                while part := packed.read(2**24):
                    parts.append(part)
                    check_unpacked(path, size := size + len(part))
            return b"".join(parts)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"{path} cannot be read: {error}. Copy or export it again.") from None


def read_text(path: Path, encoding: str | None = None, notes: Notes | None = None) -> str:
    raw = read_bytes(path)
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
        raw.isascii() or raw.decode()
    except UnicodeDecodeError as error:
        decoded = raw[: 2**22].decode(errors="replace")
        n_bad = decoded.count("\ufffd")
        if len(decoded) - len(decoded.encode("ascii", "ignore")) > 2 * n_bad:
            line = raw.count(b"\n", 0, error.start) + 1
            raise InputError(
                f"{path.name} looks like UTF-8, but line {line} is not. Correct that line, or "
                "give encoding=."
            ) from None
        name, tell = ("cp1252", notes.add) if _is_western(raw) else (_detected(raw), notes.warn)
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
