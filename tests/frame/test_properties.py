"""No formula and no small frame raises anything but a GAMError, or gives a non-finite column."""

import contextlib

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gamformula.design.parametric import learn_parametric
from gamformula.errors import GAMError
from gamformula.formula import parse_formula
from gamformula.formula.calls import BUILTINS
from gamformula.frame import learn_frame

pytestmark = pytest.mark.filterwarnings("ignore::gamformula.errors.GAMWarning")
quick = settings(max_examples=300, derandomize=True, deadline=None, database=None)

DATA = pd.DataFrame(
    {
        "y": [1.0, 3, 2, 5, 4, 7, 6, 9],
        "x": [0.5, -1, 0, 2, np.nan, 3, 8, 4],
        "g": ["a", "b", "c", "a", "b", "c", None, "a"],
        "o": pd.Categorical([1, 2, 3, 3, 2, 1, 1, 2], categories=[3, 2, 1, 0], ordered=True),
        "l": [True, False] * 4,
        "t": pd.date_range("2024-01-01", periods=8),
    }
)
ATOMS = [*DATA, *DATA, "0", "1", "2", "3", "0.5", "1e308", "'a'", "'2024-01-03'", "TRUE", "NA"]
ATOMS += ["NULL", "Inf", "c()", "1:3", "c('a', 'b')", "."]
OPERATORS = [name for name in BUILTINS if not name[0].isalpha() and name not in "(!"]
FUNCTIONS = [name for name in BUILTINS if name[0].isalpha()] + ["s", "te", "list", "(", "!", "-"]
KEYWORDS = ["degree", "df", "knots", "levels", "labels", "raw", "ref", "by", "k", "ordered", "sep"]


def compound(parts):
    named = st.builds("{}={}".format, st.sampled_from(KEYWORDS), parts)
    arguments = st.lists(parts | parts | named, max_size=3).map(", ".join)
    return st.builds("{}({})".format, st.sampled_from(FUNCTIONS), arguments) | st.builds(
        "{} {} {}".format, parts, st.sampled_from(OPERATORS), parts
    )


expressions = st.recursive(st.sampled_from(ATOMS), compound, max_leaves=6)
cells = [
    st.floats(),
    st.integers(-3, 3),
    st.integers(),
    st.booleans(),
    st.sampled_from(["a", "b", "1", "2,5", "", "n/a", "2024-01-01"]),
    st.text(max_size=3),
    st.dates(),
    st.datetimes(timezones=st.none() | st.timezones()),
    st.timedeltas(),
    st.decimals(),
]
columns = st.sampled_from([*cells, st.one_of(cells)]).flatmap(
    lambda cell: st.lists(cell | cell | st.none(), min_size=5, max_size=5)
)


def check_pipeline(text, data, new, **arguments):
    with contextlib.suppress(GAMError):
        formula = parse_formula(text, list(data))
        spec, frame = learn_frame(formula, data, **arguments)
        terms = learn_parametric(formula, spec.variables)

        def check(rows):
            for term in terms:
                matrix = term.matrix(rows.columns, rows.nrows)
                assert matrix.shape == (rows.nrows, len(term.names))
                assert np.isfinite(matrix).all()

        check(frame)
        check(spec.new_frame(spec.to_pandas(frame.inputs)[:0], frame.columns, with_offset=True))
        check(spec.new_frame(new, frame.columns, with_offset=True))


@quick
@given(st.text(max_size=20) | st.text("yxgs ~+-*/:^()[],=.'`\"\\%12e|!", max_size=20))
def test_any_text(text):
    check_pipeline(text, DATA, DATA)
    check_pipeline(f"y ~ {text}", DATA, DATA)


@quick
@given(expressions)
def test_any_expression(expression):
    for template in ["y ~ {}", "y ~ I({})", "{} ~ x", "y ~ s(x, k={})"]:
        check_pipeline(template.format(expression), DATA, DATA[3:5])


@quick
@given(
    st.sampled_from(["x", "s(x)", "factor(x)", "poly(x, 2)", "cut(x, 2)", "ns(x, 2)", "scale(x)"]),
    columns,
    columns,
    st.integers(0, 5),
)
def test_any_small_frame(term, x, other, nrows):
    check_pipeline(f"y ~ {term}", {"y": range(5), "x": x}, {"x": other[:nrows]})
    check_pipeline("x ~ y", {"y": range(nrows), "x": x[:nrows]}, {"y": x}, weights=other[:nrows])
