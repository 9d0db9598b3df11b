"""Tables as programs and spreadsheets save them: any separator, decimal commas, titles, empty rows."""

import csv
import logging
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rtbci.common.arrays import Array
from rtbci.common.errors import UserError
from rtbci.common.text import quoted, read_text
from rtbci_drivers.files.contents import check_size

_HEAD_ROWS = 400
_ROWS_AT_ONCE = 2000
_MISSING = frozenset(("", "nan", "n/a", "na", "#n/a", "null", "none", "-"))
_NUMBER = re.compile(r"[-+−]?[.,]?\d[\d.,'’ \u00a0\u202f]*([eE][-+]?\d+)?")
_EITHER_WAY = re.compile(r"[-+−]?[1-9]\d{0,2}[.,]\d{3}")  # 1,234: a decimal comma, or thousands?
_log = logging.getLogger(__name__)


class Row(NamedTuple):
    line: int
    cells: list[str]


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell.strip()))


def is_missing(cell: str) -> bool:
    return cell.strip().lower() in _MISSING


class Table:
    """`head` holds the first rows that are not empty, in which a reader finds its header."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.text = read_text(path)
        self._separator = _separator([line for line in islice(self._lines(), 2 * _HEAD_ROWS) if line.strip()])
        self.head = list(islice(self.rows(), _HEAD_ROWS))
        check_size(n_channels=max((len(row.cells) for row in self.head), default=0) - 1)

    def rows(self, after_line: int = 0) -> Iterator[Row]:
        """The rows that hold anything, without their empty cells at the end."""
        reader = csv.reader(self._lines(), delimiter=self._separator, skipinitialspace=True, strict=True)
        line = 1
        try:
            for cells in reader:
                while cells and not cells[-1].strip():
                    cells.pop()
                if cells and line > after_line:
                    yield Row(line, cells)
                line = reader.line_num + 1
        except csv.Error as error:
            raise self.fault(line, "a quotation mark is out of place. Remove it, or close it.") from error

    def above(self, line: int) -> str:
        """The title rows before a line."""
        return "".join(islice(self._lines(), line - 1))

    def header(self, fits: Callable[[list[str]], bool]) -> Row | None:
        """The first row whose cells, trimmed and in lower case, fit."""
        return next(
            (row for row in self.head if fits([" ".join(c.lower().split()) for c in row.cells])), None
        )

    def fault(self, line: int, problem: str) -> UserError:
        return UserError(f"{self.path}, line {line}: {problem}")

    def columns(
        self,
        after_line: int,
        width: int,
        numeric: Sequence[int],
        textual: Sequence[int] = (),
        needed: int = 0,
    ) -> tuple[Array, list[list[str]], Array]:
        """The `numeric` columns as (n_rows, n), NaN where empty; the `textual` ones; and each row's line.

        A row has at most `width` cells, and separators for at least `needed`.
        """
        comma = self._decimal_comma(after_line, numeric)
        rows = self._whole_rows(after_line, width, needed)
        numbers, lines = [np.empty((0, len(numeric)))], [np.empty(0, int)]
        texts: list[list[str]] = [[] for _ in textual]
        while batch := list(islice(rows, _ROWS_AT_ONCE)):
            cells = list(zip(*(row.cells for row in batch), strict=True))
            lines.append(np.array([row.line for row in batch]))
            found = [self._numbers(cells[i], lines[-1], comma) for i in numeric]
            numbers.append(np.reshape(found, (len(numeric), len(batch))).T)
            for text, i in zip(texts, textual, strict=True):
                text += ["" if is_missing(cell) else cell.strip() for cell in cells[i]]
        return np.concatenate(numbers), texts, np.concatenate(lines)

    def _lines(self) -> Iterator[str]:
        return (found[0] for found in re.finditer(r".*\n|.+", self.text))

    def _whole_rows(self, after_line: int, width: int, needed: int) -> Iterator[Row]:
        """Rows padded to `width`. A last one that was cut in the writing is left out."""
        cut = self.text.count("\n") + 1 if needed and self._is_cut_short() else None
        lines, passed = self._lines(), 0
        for row in self.rows(after_line):
            if row.line == cut:
                _log.warning("%s, line %d: the last line is cut short, and is left out.", self.path, cut)
                return
            if len(row.cells) > width:
                raise self.fault(
                    row.line,
                    f"it has {len(row.cells)} cells, and the table has {width} columns. "
                    "Mend the line; if numbers have decimal commas, separate them with semicolons.",
                )
            if len(row.cells) < needed:
                text, passed = next(islice(lines, row.line - passed - 1, None)), row.line
                if text.count(self._separator) + 1 < needed:
                    problem = f"it has {len(row.cells)} of {needed} cells. Mend it or remove it."
                    raise self.fault(row.line, problem)
            yield Row(row.line, row.cells + [""] * (width - len(row.cells)))

    def _is_cut_short(self) -> bool:
        """Whether the last line has no end, and fewer cells or final decimals than those before it."""
        *before, last = (
            line.split(self._separator) for line in self.text[-200_000:].split("\n")[-_HEAD_ROWS:]
        )
        before = before[len(before) // 4 :]  # in a short file, these are the titles and the header
        if not before or last == [""]:
            return False
        *places, found = (len(re.split("[.,]", cells[-1].strip() + ".")[1]) for cells in (*before, last))
        return len(last) < min(map(len, before)) or (len(set(places)) == 1 and found < places[0])

    def _decimal_comma(self, after_line: int, numeric: Sequence[int]) -> bool:
        """Whether the comma is the decimal mark, as the first number that can be read only one way shows."""
        doubt = None
        for row in islice(self.rows(after_line), 10 * _HEAD_ROWS):
            for cell in (row.cells[i].strip() for i in numeric if i < len(row.cells)):
                marks = re.findall("[.,]", cell) if is_number(cell) else []
                if _EITHER_WAY.fullmatch(cell):
                    doubt = doubt or (row.line, cell)
                elif marks and marks.count(marks[-1]) == 1:
                    return marks[-1] == ","
        if doubt and "," in doubt[1] and self._separator != ";":
            raise self._ambiguous(*doubt)
        return bool(doubt and "," in doubt[1])

    def _numbers(self, cells: Sequence[str], lines: Array, comma: bool) -> Array:
        joined = "\n".join(cells)
        if "_" not in joined and not (comma and "." in joined):
            try:
                return np.array(joined.replace(",", ".").split("\n") if comma else cells, float).reshape(
                    len(cells)
                )
            except ValueError:
                pass
        return np.array(
            [self._number(cell.strip(), line, comma) for cell, line in zip(cells, lines, strict=True)]
        )

    def _number(self, cell: str, line: int, comma: bool) -> float:
        if is_missing(cell):
            return np.nan
        point, group = (",", ".") if comma else (".", ",")
        if group in cell and _EITHER_WAY.fullmatch(cell):
            raise self._ambiguous(line, cell)
        text = cell.replace("−", "-")
        if re.fullmatch(rf"[-+]?[1-9]\d{{0,2}}([{group}'’ \u00a0\u202f]\d{{3}})+([{point}]\d*)?", text):
            text = re.sub(rf"[^-\d{point}]", "", text)
        try:
            if group in text or "_" in text:
                raise ValueError
            return float(text.replace(",", "."))
        except ValueError:
            example = f"12{point}5"
            raise self.fault(line, f"{quoted(cell)} is not a number like {example}. Mend it.") from None

    def _ambiguous(self, line: int, cell: str) -> UserError:
        return self.fault(line, f"{quoted(cell)} may have decimals or thousands. Write numbers as 1234.5.")


def _separator(lines: list[str]) -> str:
    """The first of tab, semicolon, bar, comma and space that most of the later lines hold outside quotes."""
    bare = [re.sub(r'"[^"]*"', "", line) for line in lines[len(lines) // 2 :]]
    counts = Counter(mark for line in bare for mark in set(line.strip(" \n")))
    return next((mark for mark in "\t;|, " if counts[mark] > len(bare) / 2), ";")
