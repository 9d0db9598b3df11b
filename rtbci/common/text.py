"""Text as people's editors and spreadsheets save it."""

import locale
import logging
import re
from collections.abc import Iterable
from pathlib import Path

from rtbci.common.errors import UserError

MAX_TEXT_BYTES = 2_000_000_000

# Left to choose among all code pages, a detector takes a table with one "µ" for Chinese.
_CODE_PAGE = locale.getencoding() if locale.getencoding().startswith("cp1") else "cp1252"
_ENCODINGS = ("ascii", "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", _CODE_PAGE)
_SPELLING_MARKS = "\u200c\u200d\u200e\u200f"  # joiners and direction marks, as in Persian, Hindi and Hebrew
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff\ufffe\uffff]")
_log = logging.getLogger(__name__)


def read_text(path: Path, max_bytes: int = MAX_TEXT_BYTES) -> str:
    """The text of a file in UTF-8, UTF-16, UTF-32 or a Windows code page, with every line end made `\\n`."""
    try:
        with path.open("rb") as file:
            size = path.stat().st_size  # 0 for a pipe
            too_large = size > max_bytes
            content = b"" if too_large else file.read(size or max_bytes + 1)
    except OSError as error:
        raise UserError(f"Cannot read {path}: {error.strerror}. Check the name and its folder.") from error
    if too_large or len(content) > max_bytes:
        raise UserError(f"{path} is over the limit of {max_bytes // 10**6} MB for such a file. Split it.")
    text = _decoded(content, path).replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff").rstrip("\x1a")
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise UserError(f"{path}, line {line}: this is not text. The file is damaged, or of another format.")
    return text


def printable(text: str) -> str:
    """`text` with control characters spelt out, so that it cannot act on a terminal."""
    return "".join(c if c.isprintable() or c in _SPELLING_MARKS else repr(c)[1:-1] for c in text)


def as_typed(text: str, keep: str = "") -> str:
    """`text` for a file or a chart. Only control characters are spelt out, but for those to `keep`."""
    return _CONTROL.sub(lambda found: found[0] if found[0] in keep else repr(found[0])[1:-1], text)


def quoted(text: str, most: int = 60) -> str:
    """A user's text, shortened and in quotes, for a message."""
    return f'"{printable(text if len(text) <= most else text[:most] + "...")}"'


def listed(texts: Iterable[str], most: int = 30) -> str:
    """The distinct `texts` in quotes, for a message."""
    names = list(dict.fromkeys(texts))
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(map(quoted, names[:most])) + more or "none"


def _decoded(content: bytes, path: Path) -> str:
    import chardet

    found = chardet.detect(content, max_bytes=len(content) + 1, include_encodings=_ENCODINGS)["encoding"]
    if found and found.lower().startswith(("cp", "windows")):
        _log.warning("%s is read as %s. If letters look wrong, save the file as UTF-8.", path, found)
    try:
        return content.decode(found or "utf-8")  # nothing is found in a file with control characters
    except UnicodeDecodeError as error:
        raise UserError(f"{path}: the text cannot be decoded. Save the file as UTF-8.") from error
