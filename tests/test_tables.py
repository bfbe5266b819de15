"""One table in each format."""

import pytest

from bsjax.text.formats.html import Html
from bsjax.text.formats.registry import FORMATS
from bsjax.text.formats.table import Column, Table
from bsjax.text.output_encoding import OUTPUT_ENCODING

TABLE = Table(
    stub=("shape", "n"),
    labels=[("2", "10"), ("2", "20")],
    columns=[Column(("λ", "bias"), ["0.31*", "0.14"]), Column(("λ", "MSE"), ["0.520", "-"])],
    levels=("method", ""),
)


def test_plain_text_stays_aligned_when_the_output_lacks_a_letter():
    token = OUTPUT_ENCODING.set("ascii")
    try:
        lines = FORMATS["text"].table(TABLE).splitlines()
    finally:
        OUTPUT_ENCODING.reset(token)
    assert lines == [
        r"   method  -- \u03bb --",
        r"shape  n    bias    MSE",
        r"-----  --  -----  -----",
        r"2      10  0.31*  0.520",
        r"       20  0.14       -",
    ]


def test_a_heading_spans_its_columns():
    assert '<th scope="colgroup" colspan="2">λ</th>' in Html().table(TABLE)
    assert r"\multicolumn{2}{c}{\ensuremath{\lambda}}" in FORMATS["latex"].table(TABLE)


@pytest.mark.parametrize("number", [None, 1])
@pytest.mark.parametrize("name", FORMATS)
def test_every_string_in_a_table_is_escaped(name, number):
    text, format = "<b>_&\x1b", FORMATS[name]
    columns = [Column((text, text), [text], holds_words) for holds_words in (False, True)]
    table = Table((text,), [(text,)], columns, (text, ""), caption=text, notes=[text])
    printed = format.table(table, number)
    assert format.escape(text) in printed
    assert "<b>" not in printed.replace(format.escape(text), "")
    assert "\x1b" not in printed
