"""The physical sweeps of a variable mobility, which are written out for its matrix.

The entries that hold a field are kept in the order of the sweep, as [plane, pair of rows, block,
entry and real]. Within a block they lie at constant distances, so the compiler sees that they do
not overlap, and vectorises however many there are. The other entries are worked out where they are
needed, and so take no memory.
"""

import functools
from collections.abc import Iterator
from itertools import combinations, product
from typing import Any

from parch.expressions.routine import Locators, Pointwise
from parch.physics.mobility_matrix import MobilityProgram
from parch.spectral.kernels import fetch_rows, return_rows
from parch.stepping.generated import generated_kernel, jitable
from parch.stepping.sums import Sum
from parch.stepping.terms.evaluator import Visitor
from parch.support.compiler.simd import greater

BLOCK = 128  # reals of a line

# `generated.py` explains $ and {}. A word in capitals stands for lines that depend on the matrix.
# M̄ must hold for the whole step, so if M changes in time it is first bounded at the other end.
_KEEP = """
def keep(lines, plane, row, arguments):
    kept, unit, tables, other_tables, changes, sums = arguments
    line$ = lines[$]
    largest$ = sums[$, Sum.MOBILITY]
    repair = sums[0, Sum.REPAIR]
    for end in range(1 + changes):
        here = on_rows(other_tables if end < changes else tables, plane, row)
        BLOCKS
                found = entries(({np.float64(line$[j])}), at(here, j))
                STORE
    sums[$, Sum.MOBILITY] = largest$
    sums[0, Sum.REPAIR] = repair
"""

# Replace a component of each ∇μ by that of M∇μ, or μ by Mμ, and add up their products.
_MULTIPLY = """
def multiply({side$} kept, tables, sums):
    line$ = side$.rows.tile.reals
    rows = side0.rows.total
    for plane in range(side0.total):
        for row in range(0, rows, 2):
            fetch_rows(side$, plane, row)
            here, spent = on_rows(tables, plane, row), 0.0
            BLOCKS
                    LOAD
                    force$ = line$[j]
                    PRODUCTS
                    spent += np.float64(line$[j]) * force$
            sums[Sum.DISSIPATION] += spent if row + 1 < rows else spent / 2
            return_rows(side$, plane, row)
"""

# Add up |(1 + per_slow·M)⁻¹e|² of the displacement e. That is its part along which M is small.
_SURVEY = """
def survey({side$} kept, tables, per_slow, sums):
    line$ = side$.rows.tile.reals
    rows = side0.rows.total
    for plane in range(side0.total):
        for row in range(0, rows, 2):
            fetch_rows(side$, plane, row)
            here, total = on_rows(tables, plane, row), 0.0
            BLOCKS
                    LOAD
                    e$ = np.float64(line$[j])
                    SOLVE
                    total += e$ ** 2
            sums[Sum.DISPLACEMENT] += total if row + 1 < rows else total / 2
"""

Layout = list[list[int | None]]


def kept_shape(program: MobilityProgram, block_shape: tuple[int, ...]) -> tuple[int, ...]:
    """That of the array for the entries, on a rank with this block of the field."""
    *planes, rows, length = block_shape
    width = BLOCK if program.kept > 1 else 2 * length
    return *(planes or [1]), (rows + 1) // 2, -(-2 * length // width), program.kept * width


def keeper(program: MobilityProgram, is_measured: bool) -> Visitor:
    """The visitor that stores the entries, and if `is_measured` notes their bounds."""
    count = len(program.layout)
    scaled = " / unit" if count == 1 else ""  # several fields have the unit 1
    stores = [f"{_stored(n)} = found[{n}]{scaled}" for n in range(program.kept)]
    if is_measured:
        stores.append(f"largest$ = greater(largest$, found[$ - {count + 2}])")
        stores.append("repair = greater(repair, found[-2])")
    source = _filled(_KEEP, BLOCKS=_blocks(program), STORE=stores)
    visitor = _kernel(source, count, program.locators, program.entries).py_func
    visitor.__name__ = visitor.__qualname__  # which tells it from others in the cache of kernels
    return visitor


@functools.lru_cache(maxsize=16)
def multiplier(program: MobilityProgram, numbers: tuple[int, ...]) -> Any:
    """The sweep that applies M to these components."""
    products = []
    for n, row in enumerate(_part(program, numbers)):
        terms = [f"a{entry} * force{m}" for m, entry in enumerate(row) if entry is not None]
        products.append(f"line{n}[j] = {' + '.join(terms) or '0.0'}")
    return _sweep(_MULTIPLY, program, numbers, PRODUCTS=products)


@functools.lru_cache(maxsize=16)
def surveyor(program: MobilityProgram, numbers: tuple[int, ...]) -> Any:
    """The sweep that measures these components' displacement where M is small."""
    return _sweep(_SURVEY, program, numbers, SOLVE=[*_elimination(_part(program, numbers))])


def _elimination(layout: Layout) -> Iterator[str]:
    """Gauss's, for the matrix b = 1 + per_slow·M. It needs no pivoting, and skips the zeros."""
    size, filled = len(layout), set()
    for n, m in product(range(size), repeat=2):
        entry = "0.0" if layout[n][m] is None else f"per_slow[{n}, {m}] * a{layout[n][m]}"
        yield f"b{n}{m} = {'1 + ' * (n == m)}{entry}"
        filled |= set() if layout[n][m] is None else {(n, m)}
    for k, n in combinations(range(size), 2):
        if (n, k) in filled:
            yield f"ratio = b{n}{k} / b{k}{k}"
            yield f"e{n} -= ratio * e{k}"
            for m in [m for m in range(k + 1, size) if (k, m) in filled]:
                yield f"b{n}{m} -= ratio * b{k}{m}"
                filled.add((n, m))
    for n in reversed(range(size)):
        known = "".join(f" - b{n}{m} * e{m}" for m in range(n + 1, size) if (n, m) in filled)
        yield f"e{n} = (e{n}{known}) / b{n}{n}"


def _part(program: MobilityProgram, numbers: tuple[int, ...]) -> Layout:
    return [[program.layout[n][m] for m in numbers] for n in numbers]


def _sweep(
    template: str, program: MobilityProgram, numbers: tuple[int, ...], **lines: list[str]
) -> Any:
    """A sweep in which entry n of the matrix is loaded into the variable aₙ."""
    used = sorted({n for row in _part(program, numbers) for n in row if n is not None})
    fixed = f"entries({(0.0,) * len(program.layout)}, at(here, j))"
    loads = [
        f"a{n} = {_stored(n)}" if n < program.kept else f"a{n} = {fixed}[{n - program.kept}]"
        for n in used
    ]
    source = _filled(template, BLOCKS=_blocks(program), LOAD=loads, **lines)
    return _kernel(source, len(numbers), program.locators, program.fixed)


def _blocks(program: MobilityProgram) -> list[str]:
    """The two loops over a line. Its real j is the real i of a block."""
    width = BLOCK if program.kept > 1 else "len(line0)"
    return [
        "for number in range(kept.shape[2]):",
        f"    block, start = kept[plane, row // 2, number], number * {width}",
        f"    for i in range(np.uint64(min({width}, len(line0) - start))):",
        "        j = np.uint64(start) + i",
    ]


def _stored(entry: int) -> str:
    return f"block[np.uint64({entry * BLOCK}) + i]"


def _filled(template: str, **parts: list[str]) -> str:
    """The template, with these lines in place of the words that name them."""
    lines = []
    for line in template.splitlines():
        word = line.lstrip()
        lines += [line.replace(word, part) for part in parts[word]] if word in parts else [line]
    return "\n".join(lines)


@functools.cache
def _kernel(source: str, components: int, locators: Locators, entries: Pointwise) -> Any:
    on_rows, at = map(jitable, locators)
    return generated_kernel(
        source,
        components,
        entries=jitable(entries),
        on_rows=on_rows,
        at=at,
        fetch_rows=fetch_rows,
        return_rows=return_rows,
        greater=greater,
        Sum=Sum,
    )
