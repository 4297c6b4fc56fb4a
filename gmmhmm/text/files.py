"""Text files as editors, spreadsheets and other systems save them."""

import codecs
import gzip
import zlib
from pathlib import Path

from gmmhmm.errors import UserError

# UTF-32 comes first: its little-endian mark starts with UTF-16's.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_GZIP_MAGIC = b"\x1f\x8b"

# Unmarked text is taken for UTF-16 if, among its first bytes, zeros are common and lie mostly on one side.
_SNIFFED_BYTES = 4096
_MAX_BYTES_PER_ZERO = 50
_MIN_ZERO_IMBALANCE = 4


def read_text(path: str | Path, encoding: str | None = None) -> str:
    """The text of a file, which may be gzipped, with every line ending as `\\n`.

    `encoding` is for files that are not Unicode, so one setting serves a folder that mixes both.
    Raises a UserError that names the file if it cannot be read, or is not text.
    """
    text = _decode(_read_bytes(path), path, encoding)
    if "\0" in text:
        raise UserError(f"{path} is not a text file: it holds NUL bytes. Check the path, or save it as UTF-8.")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    # Files joined with `cat` have marks in the middle, and DOS editors end with Ctrl-Z.
    return text.replace("\ufeff", "").removesuffix("\x1a")


def numbered_lines(path: str | Path, encoding: str | None = None) -> list[tuple[int, str]]:
    """The lines that are not blank, stripped, with their numbers counted from 1."""
    lines = (line.strip() for line in read_text(path, encoding).split("\n"))
    return [(number, line) for number, line in enumerate(lines, 1) if line]


def _read_bytes(path: str | Path) -> bytes:
    try:
        with open(path, "rb") as file:
            data = file.read()
    except FileNotFoundError:
        raise UserError(f"{path} does not exist. Check the path.") from None
    except IsADirectoryError:
        raise UserError(f"{path} is a folder. Give the path of a file.") from None
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise UserError(f"{path} cannot be read: {reason}.") from None
    if not data.startswith(_GZIP_MAGIC):
        return data
    try:
        return gzip.decompress(data)
    except (OSError, EOFError, zlib.error) as error:
        raise UserError(f"{path} is a damaged or cut short gzip file ({error}). Copy it again.") from None


def _decode(data: bytes, path: str | Path, encoding: str | None) -> str:
    """Read `data` as Unicode if it is that, and otherwise in `encoding`."""
    if encoding is not None:
        _check_encoding(encoding)
    marked = next((name for mark, name in _BYTE_ORDER_MARKS if data.startswith(mark)), None)
    unicode = marked or _unmarked_utf16(data) or "utf-8"
    try:
        return data.decode(unicode)
    except UnicodeDecodeError as error:
        line = data[: error.start].decode(unicode, "replace").count("\n") + 1
    where = f"{path}, line {line}"
    if marked:
        raise UserError(f"{where}: the file is marked as {marked} but is damaged here. Save it again.")
    if encoding is None:
        raise UserError(
            f"{where}: the text is not UTF-8 or UTF-16. Name its code page with a setting such as "
            "encoding=cp1252 (Western European), encoding=cp1251 (Cyrillic) or encoding=gb18030 (Chinese), "
            "or save it as UTF-8."
        )
    try:
        return data.decode(encoding)
    except UnicodeError:
        raise UserError(f"{path} is neither Unicode nor {encoding}. Try another encoding= setting.") from None


def _check_encoding(encoding: str) -> None:
    try:
        b"a".decode(encoding, "ignore")
    except (LookupError, ValueError):
        raise UserError(f"encoding={encoding} is not a known encoding. Try cp1252 or gb18030.") from None


def _unmarked_utf16(data: bytes) -> str | None:
    """UTF-16 shows itself by the zero half of spaces, newlines and Latin letters."""
    if len(data) % 2:
        return None
    head = data[:_SNIFFED_BYTES]
    even_zeros = head[0::2].count(0)
    odd_zeros = head[1::2].count(0)
    fewer, more = sorted([even_zeros, odd_zeros])
    common = more > len(head) // _MAX_BYTES_PER_ZERO
    one_sided = more > _MIN_ZERO_IMBALANCE * fewer
    if not (common and one_sided):
        return None
    return "utf-16-be" if even_zeros > odd_zeros else "utf-16-le"
