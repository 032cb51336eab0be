"""Text tables as people and spreadsheets save them: the delimiter, the decimal mark and the header are found here."""

import csv
import math
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from rolandic.data import limits
from rolandic.data.text import read_text
from rolandic.data.units import unit_name
from rolandic.errors import RolandicError

_DELIMITERS = ("\t", ";", "|", ", ", ",", " ")
_EMPTY = " \t,;|\"'"
_MISSING = {"", "nan", "na", "n/a", "#n/a", "null", "-", "--", "–", "—"}
_COMMENT = re.compile(r'\s*"?(%|#(?!N/A)|//)')
_DIGITS = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)(e[+-]?[0-9]+)?|[+-]?inf", re.IGNORECASE)
_GROUPED = re.compile(r"[+-]?[1-9][0-9]{0,2}(?:([,. '’])[0-9]{3})(?:\1[0-9]{3})*(?!\1)([.,][0-9]*)?")
_CHUNK = 8192  # rows converted at a time


@dataclass
class Column:
    """A column's name, and for each row its number (else NaN) and, if it has any, its text (else '')."""

    name: str
    numbers: np.ndarray
    words: np.ndarray | None

    def cells(self) -> np.ndarray:
        """Each cell as a number or as text, and '' where it is blank."""
        if self.words is None and np.isfinite(self.numbers).all():
            return self.numbers
        return np.where(
            np.isfinite(self.numbers), self.numbers.astype(object), "" if self.words is None else self.words
        )


@dataclass
class Table:
    """Columns, the line of each row, the text above the header, and the unit if a row of units states one."""

    columns: list[Column]
    lines: list[int]
    title: str
    named: bool
    unit: str | None = None
    notes: list[str] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)


def read_table(path: Path, encoding: str | None) -> Table:
    """Parse a file. A last row that is cut off is left out; any other broken row is an error that names its line."""
    limits.check_size(path, limit=limits.MAX_TEXT_BYTES)
    notes: list[str] = []
    lines = read_text(path, encoding, notes).split("\n")
    filled = [number for number, line in enumerate(lines) if line.strip(_EMPTY)]
    body = [number for number in filled if not _COMMENT.match(lines[number])]
    if not body:
        raise RolandicError(f"{path} holds no rows. Export the recording again.")
    middle = body[len(body) // 4 :]
    sample = [lines[number] for number in middle[:: max(1, len(middle) // 24)]]
    try:
        layout = _Layout(sample)
        limits.check_shape(path, layout.width, len(body))
        start = next((at for at, number in enumerate(body) if layout.is_data(lines[number])), 0)
        start += start + 1 < len(body) and layout.is_numbering(lines[body[start]])
        above = [lines[number] for number in filled[: filled.index(body[start])]]
        header, unit, title = layout.header(above)
        rows = [number for number in body[start:] if lines[number] not in above[-2:]]  # a header may be repeated
        table = Table([], rows, title, bool(header), unit, notes)
        for _ in range(3):
            if len(rows) > 1 and not layout.is_data(lines[rows[-1]]):
                table.problems.append(f"line {rows.pop() + 1}, at the end, is cut off or no data, and was left out")
        names = header + [""] * (layout.width - len(header))
        chunks = list(_columns(lines, rows, len(names), layout, path))
    except csv.Error as error:
        raise RolandicError(f"{path} is not a table: {error}. Export it again as CSV.") from error
    for name, pieces in zip(names, zip(*chunks, strict=True), strict=True):
        words = [np.full(len(numbers), "", object) if text is None else text for numbers, text in pieces]
        wordy = any(text is not None for _, text in pieces)
        column = Column(
            name, np.concatenate([numbers for numbers, _ in pieces]), np.concatenate(words) if wordy else None
        )
        if name or wordy or np.isfinite(column.numbers).any():
            table.columns.append(column)
    table.lines = [number + 1 for number in rows]
    return table


def to_number(cell: str, decimal_comma: bool) -> float | None:
    """The number in a cell, NaN if it is blank, and None if it is text."""
    cell = cell.strip().strip("\"'").removeprefix('="').strip()
    if cell.casefold() in _MISSING:
        return math.nan
    cell = cell.replace("−", "-").replace("–", "-")
    if (grouped := _GROUPED.fullmatch(cell)) and (grouped[2] or grouped[1] != ".,"[decimal_comma]):
        cell = cell.replace(grouped[1], "")
    cell = cell.replace(",", ".")
    return float(cell) if _DIGITS.fullmatch(cell) else None


class _Layout:
    """What a sample of a table's rows shows: its delimiter, its decimal mark, and which columns hold numbers."""

    def __init__(self, sample: list[str]) -> None:
        self.delimiter = max(_DELIMITERS, key=lambda delimiter: _merit(sample, delimiter))
        if _merit(sample, self.delimiter) < 0:
            self.delimiter = "\t"
        rows = [self.split(line) for line in sample]
        width = Counter(map(len, rows)).most_common(1)[0][0]
        marks = Counter(
            found[1]
            for row in rows
            for cell in row
            if (found := re.fullmatch(r"[+\-−]?[0-9.,' ]*([.,])[0-9]+(e[+-]?[0-9]+)?", cell, re.IGNORECASE))
            and not ((grouped := _GROUPED.fullmatch(cell)) and not grouped[2] and found[1] == ".")
        )
        commas = sum("," in cell and not re.search(r"[1-9][0-9]*,[0-9]{3}$", cell) for row in rows for cell in row)
        self.decimal_comma = marks[","] > 0 and (not marks["."] or min(commas, marks[","]) > marks["."])
        columns = [[to_number(row[at], self.decimal_comma) for row in rows if at < len(row)] for at in range(width)]
        self.numeric = [
            at
            for at, values in enumerate(columns)
            if sum(value is not None and not math.isnan(value) for value in values) > 0.7 * len(rows)
        ]
        self.width = width

    def split(self, line: str) -> list[str]:
        """The cells of a line."""
        return [cell.strip() for cell in _split(line, self.delimiter)]

    def is_data(self, line: str) -> bool:
        """Whether a line reaches the last numeric column, and has numbers and no text in those."""
        row = self.split(line)
        if not self.numeric or len(row) <= self.numeric[-1]:
            return not self.numeric and len(row) >= self.width
        values = [to_number(row[at], self.decimal_comma) for at in self.numeric]
        texts = sum(value is None for value in values)
        return texts <= sum(bool(value and value % 1 > 0) for value in values) / 2

    def is_numbering(self, line: str) -> bool:
        """Whether a line is the header that pandas writes for unnamed columns: 0, 1, 2 and so on."""
        cells = [cell for cell in self.split(line) if cell.isdigit()]
        counts = any(cells == [str(first + number) for number in range(len(cells))] for first in (0, 1))
        return counts and len(cells) >= max(3, len(self.numeric) - 1)

    def header(self, above: list[str]) -> tuple[list[str], str | None, str]:
        """The names of the columns, the unit in a row of units, and the title, from the lines above the data."""
        unit = None
        for at in reversed(range(max(0, len(above) - 4), len(above))):
            cells = [cell.strip("'\" ") for cell in self.split(above[at].lstrip("#% "))]
            while cells and not cells[-1]:
                cells.pop()
            units = [unit_name(cell.strip("()[]")) for cell in cells]
            if sum(map(bool, units)) >= max(1, len(self.numeric) / 2):
                unit = next(filter(None, units))
            elif (
                sum(bool(re.search(r"\w", cell)) for cell in cells) > self.width / 2
                and not (_COMMENT.match(above[at]) and (len(cells) < self.width or re.search("[=:]", above[at])))
                and (self.delimiter != " " or len(cells) == self.width)
            ):
                return cells, unit, "\n".join(above[:at] + above[at + 1 :])
        return [], unit, "\n".join(above)


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == ", " or '"' not in line:
        return line.split(None if delimiter == " " else delimiter)
    return next(csv.reader([line.strip(" ")], delimiter=delimiter, skipinitialspace=True))


def _merit(sample: list[str], delimiter: str) -> float:
    """The share of cells that a delimiter makes numbers of, or -1 if it leaves most lines whole."""
    if sum(delimiter in line.strip() for line in sample) <= len(sample) / 2:
        return -1
    cells = [cell for line in sample[-6:] for cell in _split(line, delimiter)[:40] if cell.strip()]
    share = sum(to_number(cell, True) is not None for cell in cells) / max(len(cells), 1)
    if delimiter == ",":  # it also splits at decimal commas, which gives more numbers than there are
        share -= 0.5 * any(all(re.search(rf"\d,\d+ *{other}", line) for line in sample) for other in ("\t", ";", ", "))
    return -1 if delimiter == " " and share < 0.5 else share - 0.25 * (delimiter == " ")


def _columns(
    lines: list[str], rows: list[int], width: int, layout: _Layout, path: Path
) -> Iterator[list[tuple[np.ndarray, np.ndarray | None]]]:
    """The numbers and words of each column, a chunk of rows at a time."""
    least = layout.numeric[-1] + 1 if layout.numeric else 1
    for start in range(0, len(rows), _CHUNK):
        chunk = [_split(lines[number], layout.delimiter) for number in rows[start : start + _CHUNK]]
        for at, cells in enumerate(chunk):
            if len(cells) == width:
                continue
            if len(cells) < least or "".join(cells[width:]).strip():
                raise RolandicError(
                    f"Line {rows[start + at] + 1} of {path} has {len(cells)} cells where the others have {width}: "
                    f"{lines[rows[start + at]][:60]!r}. Mend or delete that line."
                )
            chunk[at] = (cells + [""] * width)[:width]
        yield [_convert(cells, layout.decimal_comma) for cells in zip(*chunk, strict=True)]


def _convert(cells: Sequence[str], decimal_comma: bool) -> tuple[np.ndarray, np.ndarray | None]:
    joined = "\n".join(cells)
    if "_" not in joined and not (decimal_comma and "." in joined):
        try:
            return np.array(joined.replace(",", ".").split("\n") if decimal_comma else cells, float), None
        except ValueError:
            pass
    values = {cell: to_number(cell, decimal_comma) for cell in set(cells)}
    numbers = np.array([values[cell] for cell in cells], float)
    words = {cell: cell.strip().strip("\"'").strip() for cell, value in values.items() if value is None}
    return numbers, np.array([words.get(cell, "") for cell in cells], object) if words else None
