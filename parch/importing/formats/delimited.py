"""Rows of numbers, as programs and spreadsheets write them."""

import csv
import re

import numpy as np

from parch.errors import InputError, shown

_COMMENT = re.compile(r"#|(?<!\d)%|%(?=\s*[^\W\d])")  # but not the sign in 50%
_SPREADSHEET_ERROR = re.compile(r"#(DIV/0!|N/A|NAME\?|NULL!|NUM!|REF!|VALUE!)")
_NUMBERS_ALONE = re.compile(r"""[-+\d.,;|\s"eEdD]*""")
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")
_PLAIN = str.maketrans({"−": "-", "\xa0": " "})
_AS_PYTHON = str.maketrans({",": ".", "d": "e", "D": "e", "_": "?"})  # Fortran writes 1.5D-3

Line = tuple[int, str]


def parse(text: str) -> tuple[np.ndarray, tuple[str, ...]]:
    """The numbers, and the names of their columns if a header gives them."""
    lines, comments, stated = _lines(text)
    delimiter = stated or _delimiter(lines)
    titles = 0
    while titles < len(lines) and _is_title(_cells(lines[titles][1], delimiter)):
        titles += 1
    above, lines = lines[:titles], lines[titles:]
    if not lines:
        raise InputError("it holds no rows of numbers, and is in no other format that parch knows")
    above = sorted(above + [comment for comment in comments if comment[0] < lines[0][0]])
    values = _labelled_matrix(lines, delimiter)
    if values is None:
        values = _matrix(lines, delimiter)
    return _with_header(values, above, delimiter, _cells(lines[0][1], delimiter))


def _lines(text: str) -> tuple[list[Line], list[Line], str | None]:
    """The numbered lines that hold something, the comments, and the delimiter of a sep= line."""
    lines: list[Line] = []
    comments, stated = [], None
    for number, line in enumerate(text.translate(_PLAIN).split("\n"), start=1):
        if cell := _SPREADSHEET_ERROR.search(line):
            raise InputError(f"line {number} holds a spreadsheet's error, {cell[0]}")
        content, *comment = _COMMENT.split(line, maxsplit=1)
        if not lines and (hint := re.fullmatch(r'"?sep=(.)"?[,;\s]*', line, re.I)):
            stated = hint[1]
        elif content.strip(',;|" \t\f\v'):
            lines.append((number, content))
        elif comment:
            comments.append((number, comment[0]))
    return lines, comments, stated


def _delimiter(lines: list[Line]) -> str:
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
    line = line.rstrip(",; \t")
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


def _is_title(cells: list[str]) -> bool:
    """A row of numbers with a slip in it is none."""
    words = [_number(cell) is None for cell in cells if cell]
    return not words or 2 * sum(words) > len(words) or (words[0] and 2 * sum(words) == len(words))


def _matrix(lines: list[Line], delimiter: str) -> np.ndarray:
    """Columns that are empty in every row are skipped."""
    rows: list[np.ndarray] = []
    first_gaps: list[int] = []
    with_point = with_comma = surely_decimal = None
    for number, line in lines:
        cells = _cells(line, delimiter)
        filled = [cell for cell in cells if cell]
        values = [_number(cell) for cell in filled]
        if None in values:
            raise InputError(
                f"line {number}: {shown(filled[values.index(None)])} is not a number; correct it, "
                "or start the line with # to skip it"
            )
        if rows and len(values) != len(rows[0]):
            raise InputError(
                f"line {number} has {len(values)} values, but line {lines[0][0]} has "
                f"{len(rows[0])}; leave no cell empty, and start a line that is no row with #"
            )
        gaps = [n for n, cell in enumerate(cells) if not cell]
        if rows and gaps != first_gaps:
            raise InputError(f"line {number} and line {lines[0][0]} differ in their empty cells")
        if commas := [cell for cell in filled if "," in cell]:
            with_comma = with_comma or (number, commas[0])
            surely_decimal = surely_decimal or not all(map(_THOUSANDS.fullmatch, commas))
        with_point = with_point or "." in line
        first_gaps = gaps
        rows.append(np.array(values, float))
    if with_comma and (with_point or not surely_decimal):
        raise InputError(
            f"line {with_comma[0]}: the comma in {with_comma[1]} may mark decimals or thousands; "
            "write decimals with a point, and thousands with no mark"
        )
    return np.array(rows)


def _labelled_matrix(lines: list[Line], delimiter: str) -> np.ndarray | None:
    """The values within numbered rows and columns, which an empty corner marks, as in pandas."""
    if len(lines) < 3:
        return None
    top, second = (_cells(line, delimiter) for _, line in lines[:2])
    if not (top and second and len(top) == len(second) and second[0] and not top[0]):
        return None
    labels, values = _matrix(lines[:1], delimiter)[0], _matrix(lines[1:], delimiter)
    return values[:, 1:] if counts(labels, 2) and counts(values[:, 0], 2) else None


def counts(values: np.ndarray, least: int = 3) -> bool:
    """Whether they go up by one, as the numbers of rows or columns do."""
    return len(values) >= least and bool((values[1:] == values[:-1] + 1).all())


def _with_header(
    values: np.ndarray, above: list[Line], delimiter: str, first_row: list[str]
) -> tuple[np.ndarray, tuple[str, ...]]:
    """The header is a line with a name for each column; one that names x is preferred."""
    headers: list[tuple[str, ...]] = []
    for _, line in reversed(above):
        for mark in (delimiter, ",", " "):
            cells = _cells(re.sub(r"\s*(\([^()]*\)|\[[^][]*\])", "", line), mark)  # no units
            names = tuple(cell for cell in cells if cell)
            has_index = len(cells) == len(names) + 1 == values.shape[1] and not cells[0]
            if has_index and first_row[0] and not headers:
                return values[:, 1:], names
            if len(names) == values.shape[1]:
                headers.append(names)
    with_x = (names for names in headers if "x" in map(str.lower, names))
    return values, next(with_x, headers[0] if headers else ())
