"""Rows of numbers, as programs and spreadsheets write them."""

import csv
import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from itertools import compress, zip_longest
from math import nan

import numpy as np

from parch.io.importing.stored import Stored
from parch.support.errors import InputError, shown
from parch.support.progress import done

_COMMENT = re.compile(r"#|(?<!\d)%|%(?=\s*[^\W\d])")  # but not the sign in 50%
_SPREADSHEET_ERROR = re.compile(r"#(DIV/0!|N/A|NAME\?|NULL!|NUM!|REF!|VALUE!)")
_NUMBERS_ALONE = re.compile(r"""[-+\d.,;|\s"eEdD]*""")
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")
_PLAIN = str.maketrans({"−": "-", "\xa0": " "})
_AS_PYTHON = str.maketrans({",": ".", "d": "e", "D": "e", "_": "?"})  # Fortran writes 1.5D-3
_REMEDY = "correct it, or start the line with # to skip it"

Line = tuple[int, str]


def parse(text: str) -> Stored:
    """Parse rows of numbers, with the names of their columns if a header gives them.

    A cell that is not a number becomes NaN, and is recorded in `faults`. It is not an error yet,
    because a table of points may not need that column.
    """
    lines, comments, stated = _lines(text)
    delimiter = stated or _delimiter(lines)
    titles = 0
    for _, line in lines:
        cells = _cells(line, delimiter)
        is_below_header = titles and _names_x(_cells(lines[titles - 1][1], delimiter))
        if not _is_title(cells) or (is_below_header and sum(map(_is_number, cells)) > 2):
            break
        titles += 1
    above, lines = lines[:titles], lines[titles:]
    if not lines:
        raise InputError("it holds no rows of numbers, and is in no other format that parch knows")
    above = sorted(above + [comment for comment in comments if comment[0] < lines[0][0]])
    return _labelled_matrix(lines, delimiter) or _with_header(lines, above, delimiter)


def _lines(text: str) -> tuple[list[Line], list[Line], str | None]:
    """The numbered lines that hold something, the comments, and the delimiter of a sep= line."""
    lines: list[Line] = []
    comments, stated = [], None
    for number, line in enumerate(text.translate(_PLAIN).split("\n"), start=1):
        line = _SPREADSHEET_ERROR.sub(r"\1", line)  # so that #N/A does not start a comment
        content, *comment = _COMMENT.split(line, maxsplit=1)
        if not lines and (hint := re.fullmatch(r'"?sep=(.)"?[,;\s]*', line, re.I)):
            stated = hint[1]
        elif content.strip(',;|" \t\f\v'):
            lines.append((number, content))
        elif comment:
            comments.append((number, comment[0]))
    return lines, comments, stated


def _delimiter(lines: list[Line]) -> str:
    """Guess the delimiter from the last line that holds only numbers."""
    numeric = (line for _, line in reversed(lines) if _NUMBERS_ALONE.fullmatch(line))
    sample = next(numeric, lines[-1][1] if lines else "")
    bare = re.sub(r'"[^"]*"', "0", sample).strip().rstrip(",; \t")
    if mark := next((mark for mark in ";|" if mark in bare), None):
        return mark
    if "," in bare and not re.search(r"[\d.]\s+[-+.\d]", bare):
        return ","
    return "\t" if "\t" in bare and not re.search(r"\d +[-+.\d]", bare) else " "


def _cells(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        return line.replace('"', " ").rstrip(",; \t").split()
    line = line.rstrip(",; \t".replace(delimiter, ""))
    if '"' not in line:
        return [cell.strip() for cell in line.split(delimiter)]
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return [line]
    return [cell.strip() for cell in cells]


def _number(cell: str) -> float | None:
    try:
        return float(cell.translate(_AS_PYTHON))
    except ValueError:
        return None


def _is_number(cell: str) -> bool:
    return _number(cell) is not None


def _names_x(cells: Iterable[str]) -> bool:
    return "x" in map(str.lower, cells)


def _is_title(cells: list[str]) -> bool:
    """Whether a line is mostly words, as opposed to a row of numbers with a typing error."""
    words = [_number(cell) is None for cell in cells if cell]
    return not words or 2 * sum(words) > len(words) or (words[0] and 2 * sum(words) == len(words))


def _matrix(lines: list[Line], delimiter: str) -> Stored:
    """Convert lines to an array without empty columns. Most rows are taken to be complete."""
    layouts = Counter(tuple(map(bool, _cells(line, delimiter))) for _, line in lines)
    filled = [any(cells) for cells in zip_longest(*layouts)]
    length = Counter(len(layout) for layout in layouts.elements()).most_common(1)[0][0]
    columns = np.flatnonzero(filled[:length]).tolist()
    values, faults = np.empty((len(lines), len(columns))), dict[int, str]()
    with_point = with_comma = surely_decimal = None
    for row, (number, line) in zip(values, lines, strict=True):
        done(number / lines[-1][0])
        cells = _cells(line, delimiter)
        if len(layouts) > 1:
            _require_like_the_others(cells, columns, number)
        cells = [cells[column] for column in columns]
        row[:] = [nan if (value := _number(cell)) is None else value for cell in cells]
        for n in np.flatnonzero(~np.isfinite(row)).tolist():
            if n not in faults:
                what = f": {shown(cells[n])} is not a number" if cells[n] else " is empty"
                faults[n] = f"line {number}, column {columns[n] + 1}{what}; {_REMEDY}"
        numbers = list(compress(cells, np.isfinite(row)))
        if commas := [cell for cell in numbers if "," in cell]:
            with_comma = with_comma or (number, commas[0])
            surely_decimal = surely_decimal or not all(map(_THOUSANDS.fullmatch, commas))
        with_point = with_point or "." in "".join(numbers)
    if with_comma and (with_point or not surely_decimal):
        raise InputError(
            f"line {with_comma[0]}: the comma in {with_comma[1]} may mark decimals or thousands; "
            "write decimals with a point, and thousands with no mark"
        )
    return Stored.of(values, faults=faults, lines=[number for number, _ in lines])


def _require_like_the_others(cells: list[str], columns: list[int], number: int) -> None:
    """Refuse a row that is too long or too short, since any of its cells may be shifted."""
    if extra := [n for n, cell in enumerate(cells) if cell and n not in columns]:
        raise InputError(
            f"line {number}, column {extra[0] + 1} holds {shown(cells[extra[0]])}, but most lines "
            f"have nothing there; {_REMEDY}"
        )
    if len(cells) <= columns[-1]:
        raise InputError(
            f"line {number} ends after column {len(cells)}, but most lines go on to column "
            f"{columns[-1] + 1}; {_REMEDY}"
        )


def _labelled_matrix(lines: list[Line], delimiter: str) -> Stored | None:
    """The values of a matrix with numbered rows and columns and an empty corner, as in pandas."""
    if len(lines) < 3:
        return None
    top, second = (_cells(line.rstrip(",; \t"), delimiter) for _, line in lines[:2])
    if not (top and second and len(top) == len(second) and second[0] and not top[0]):
        return None
    labels, rows = _matrix(lines[:1], delimiter), _matrix(lines[1:], delimiter)
    is_numbered = is_consecutive(labels.whole()[0], 2) and is_consecutive(rows.whole()[:, 0], 2)
    return _without_index(rows) if is_numbered else None


def _without_index(rows: Stored) -> Stored:
    faults = {column - 1: fault for column, fault in rows.faults.items() if column}
    return Stored.of(rows.whole()[:, 1:], faults=faults, lines=rows.lines)


def is_consecutive(values: np.ndarray, least: int = 3) -> bool:
    """Whether there are at least `least` values that rise by one, like row or column numbers."""
    return len(values) >= least and bool((values[1:] == values[:-1] + 1).all())


def _with_header(lines: list[Line], above: list[Line], delimiter: str) -> Stored:
    """Convert lines to an array, and find its header among the lines `above`.

    A header has a name for each column, and one that includes x is preferred.
    """
    rows = _matrix(lines, delimiter)
    width, headers, too_long = rows.shape[1], list[tuple[str, ...]](), None
    for number, line in reversed(above):
        for mark in (delimiter, ",", " "):
            without_units = re.sub(r"\s*(\([^()]*\)|\[[^][]*\])", "", line)
            cells = _cells(without_units.rstrip(",; \t"), mark)
            names = tuple(cell for cell in cells if cell)
            has_index = len(cells) == len(names) + 1 == width and not cells[0]
            if has_index and _cells(lines[0][1], delimiter)[0] and not headers:
                return replace(_without_index(rows), columns=names)
            if len(names) == width:
                headers.append(names)
            elif len(names) > width and [name.lower() for name in names[:2]] == ["x", "y"]:
                too_long = number, names
    if too_long and width < 3:  # wider rows may be a field under a comment
        raise InputError(
            f"line {too_long[0]} names column {width + 1}, {too_long[1][width]}, but the rows from "
            f"line {lines[0][0]} on end before it; write the table again"
        )
    return replace(rows, columns=next(filter(_names_x, headers), headers[0] if headers else ()))
