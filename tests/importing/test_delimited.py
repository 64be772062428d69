from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

import parch
from parch.importing.formats.delimited import parse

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
    np.testing.assert_array_equal(parse(title + between.join(map(row, values)))[0], values)


@given(st.text() | st.text('0123456789.,;|\t "\n#%e-sep=xy'))
def test_any_text_gives_a_matrix_or_a_refusal(text):
    with suppress(parch.InputError):
        values, columns = parse(text)
        assert values.ndim == 2
        assert len(columns) in (0, values.shape[1])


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
    assert parse(text)[0].tolist() == [[0.5, 7], [2, -1.25], [3, 4]]


@pytest.mark.parametrize("text", ["1,,2\n,1,2", "1\t\t2\n\t1\t2", "1,234;5\n6;7", "1 2\n1_0 3"])
def test_what_is_ambiguous_is_refused(text):
    with pytest.raises(parch.InputError, match="line"):
        parse(text)
