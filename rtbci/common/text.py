"""Text as people's editors and spreadsheets save it."""

import codecs
import locale
import logging
import re
from collections.abc import Iterable
from pathlib import Path

from rtbci.common.errors import UserError

MAX_TEXT_BYTES = 2_000_000_000

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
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
    text = _decode(content, path).replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff").rstrip("\x1a")
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise UserError(f"{path}, line {line}: this is not text. The file is damaged, or of another format.")
    return text


def printable(text: str) -> str:
    """`text` with control characters spelt out, so that it cannot act on a terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def quoted(text: str, most: int = 60) -> str:
    """A user's text, shortened and in quotes, for a message."""
    return f'"{printable(text if len(text) <= most else text[:most] + "...")}"'


def listed(texts: Iterable[str], most: int = 30) -> str:
    """The distinct `texts` in quotes, for a message."""
    names = list(dict.fromkeys(texts))
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(map(quoted, names[:most])) + more or "none"


def _decode(content: bytes, path: Path) -> str:
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), None) or _unmarked(content)
    try:
        return content.decode(encoding)
    except UnicodeDecodeError as error:
        line = content[: error.start].decode(encoding, "replace").count("\n") + 1
        page = locale.getencoding() if locale.getencoding().startswith("cp1") else "cp1252"
        refusal = UserError(f"{path}, line {line}: the text cannot be decoded. Save the file as UTF-8.")
        if encoding != "utf-8":
            raise refusal from error
        try:
            # Only the bytes that are not UTF-8, since such files are often pasted together from two.
            text = re.sub(
                "[\udc80-\udcff]+",
                lambda stray: stray[0].encode(errors="surrogateescape").decode(page),
                content.decode(errors="surrogateescape"),
            )
        except UnicodeDecodeError:
            raise refusal from error
    if "\0" not in text:
        _log.warning(
            "%s, line %d: not UTF-8, so it is read as %s. If letters look wrong, save the file as UTF-8.",
            *(path, line, page),
        )
    return text


def _unmarked(content: bytes) -> str:
    """UTF-16 without a mark shows in every other byte being zero."""
    start = content[:400]
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 > 4 * min(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    return "utf-8"
