from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

import parch
from parch.io.importing.formats.delimited import parse
from tests.io.importing.support import field_from

MATRICES = arrays(
    float, array_shapes(min_dims=2, max_dims=2, min_side=2), elements=st.floats(-1e30, 1e30)
)


@given(
    values=MATRICES,
    delimiter=st.sampled_from([",", ", ", ";", "\t", " ", "   ", "|"]),
    comma=st.booleans(),
    quoted=st.booleans(),
    title=st.sampled_from(
        ["", "Map of run 7\n\n", "# t = 1\n", "% a, b\n", "Fig. 3; draft, new\n"]
    ),
    margin=st.integers(0, 2),
    gap=st.booleans(),
)
def test_numbers_survive_any_dialect(values, delimiter, comma, quoted, title, margin, gap):
    quote = '"' * (quoted or (comma and "," in delimiter))

    def row(numbers):
        cells = [quote + f"{n:.17e}".replace(".", "," if comma else ".") + quote for n in numbers]
        return delimiter * margin + delimiter.join(cells) + delimiter * margin

    between = "\n" + (delimiter * 3 + "\n") * gap
    np.testing.assert_array_equal(parse(title + between.join(map(row, values))).whole(), values)


@given(st.text() | st.text('0123456789.,;|\t "\n#%e-sep=xy'))
def test_any_text_gives_a_matrix_or_a_refusal(text):
    with suppress(parch.InputError):
        stored = parse(text)
        assert len(stored.columns) in (0, stored.shape[1])
        assert bool(stored.faults) <= (not np.isfinite(stored.whole()).all())


@pytest.mark.parametrize(
    "text",
    [
        "sep=;\nTitle\n0,5;7\n2;-1,25\n3;4",
        ",0,1\n0,.5,7\n1,2,-1.25\n2,3,4",
        '"","V1","V2"\n"1",0.5,7\n"2",2,-1.25\n"3",3,4',
        "5D-1 7 % the first\n2 −1.25\n3 4",
        "0.5,,7\n2,,-1.25\n3,,4",
    ],
)
def test_what_programs_write(text):
    assert parse(text).whole().tolist() == [[0.5, 7], [2, -1.25], [3, 4]]


@pytest.mark.parametrize("text", ["1,,2\n,1,2", "1\t\t2\n\t1\t2", "1,234;5\n6;7", "1 2\n1_0 3"])
def test_what_is_ambiguous_is_refused(text):
    Path("a.txt").write_text(text)
    with pytest.raises(parch.InputError, match="line"):
        field_from("a.txt")


CUBE = np.random.default_rng(2).uniform(-1, 1, (4, 6, 8))
TABLE = [f"{x},{y},{CUBE[0, y, x]}" for y in range(6) for x in range(8)]


def write(*paragraphs, between="\n"):
    texts = ("".join(" ".join(map(str, row)) + "\n" for row in rows) for rows in paragraphs)
    Path("a.txt").write_text(between.join(texts))
    return "a.txt"


@pytest.mark.parametrize("between", ["", "\n", "\n\n# the next\n"])
def test_planes_and_frames_may_be_stacked(between):
    path = write(*CUBE, between=between)
    np.testing.assert_array_equal(field_from(path, (8, 6, 4)), CUBE)
    np.testing.assert_array_equal(field_from(path, initial_frame=2), CUBE[2])
    with pytest.raises(parch.InputError, match="series of 4 fields"):
        field_from(path)
    write(*CUBE, *-CUBE, between=between)
    np.testing.assert_array_equal(field_from(path, (8, 6, 4), initial_frame=1), -CUBE)
    write(*CUBE.T, between=between)
    np.testing.assert_array_equal(field_from(path, (8, 6, 4), initial_axes="xyz"), CUBE)


def test_empty_lines_outrank_the_grid():
    """Eight planes of three rows are not four of six."""
    with pytest.raises(parch.InputError, match=r"shape is \(8, 3, 8\)"):
        field_from(write(*CUBE.reshape(8, 3, 8)), (8, 6, 4))


def test_a_single_column_needs_the_right_length():
    np.testing.assert_array_equal(field_from(write(CUBE.reshape(-1, 1)), (8, 6, 4)), CUBE)
    np.testing.assert_array_equal(field_from(write(*CUBE[0, :, :, None])), CUBE[0])
    with pytest.raises(parch.InputError, match=r"shape is \(47, 1\)"):
        field_from(write(CUBE[0].reshape(-1, 1)[1:]))


@pytest.mark.parametrize(
    ("header", "rest"),
    [("x,y,c,kind", ",a"), ("x,y,c,p,q,r,s", ",a,b,n/a,d"), ("", ",a"), ("x,y,c,note", ",")],
)
def test_a_column_that_is_not_used_may_hold_anything(header, rest):
    rows = [row + rest for row in TABLE]
    rows[5] += "word" * (rest == ",")
    Path("a.csv").write_text("\n".join([header, *rows]))
    np.testing.assert_array_equal(field_from("a.csv"), CUBE[0])


@pytest.mark.parametrize(
    ("row", "text", "message"),
    [
        (0, "0,0", "line 3 ends after column 2"),
        (0, "0,0,", "line 3, column 3 is empty"),
        (9, "1,,0.5", "line 12, column 2 is empty"),
        (9, "1,1,#N/A", "line 12, column 3: 'N/A' is not a number"),
        (9, "1,1,nan", "line 12, column 3: 'nan'"),
        (9, "1,1,0.5,7", "line 12, column 4 holds '7'"),
        (9, "", "x = 1, y = 1 is missing"),
        (9, "0,0,0.5", "line 12 repeats x = 0, y = 0"),
    ],
)
def test_a_gap_is_named_by_its_line_and_column(row, text, message):
    Path("a.csv").write_text("\n".join(["# t = 1", "x,y,c", *TABLE[:row], text, *TABLE[row + 1 :]]))
    with pytest.raises(parch.InputError, match=message):
        field_from("a.csv")


def test_a_lost_column_is_named():
    Path("a.csv").write_text("\n".join(["x,y,c", *(row.rpartition(",")[0] for row in TABLE)]))
    with pytest.raises(
        parch.InputError, match="line 1 names column 3, c, but the rows from line 2"
    ):
        field_from("a.csv")
