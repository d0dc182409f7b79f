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
from gamformula.frame import as_table, learn_frame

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
    """Return whether the formula and its data were accepted."""
    try:
        formula = parse_formula(text, list(data))
        spec, frame = learn_frame(formula, data, **arguments)
        terms = learn_parametric(formula, spec.variables)
        fitted = [term.matrix(frame.columns, frame.nrows) for term in terms]
    except GAMError:
        return False

    def matrices(table):
        rows = spec.new_frame(table, frame.columns, with_offset=True)
        assert rows.nrows == len(as_table(table).index)
        found = [term.matrix(rows.columns, rows.nrows) for term in terms]
        assert [m.shape for m in found] == [(rows.nrows, len(term.names)) for term in terms]
        assert all(np.isfinite(matrix).all() for matrix in found)
        return found

    # The rows that were fitted are never refused, and give the same columns again.
    own_rows = pd.DataFrame({name: pd.Series(data[name], dtype=object) for name in data})
    for again, matrix in zip(matrices(own_rows.loc[frame.index]), fitted, strict=True):
        np.testing.assert_allclose(again, matrix, rtol=1e-9, atol=1e-12)
    matrices(spec.to_pandas(frame.inputs)[:0])
    with contextlib.suppress(GAMError):
        matrices(new)
    return True


def count_accepted(strategy, attempts):
    accepted = []

    @quick
    @given(strategy)
    def run(example):
        accepted.append(sum(attempts(example)))

    run()
    return sum(accepted)


def test_any_text():
    def attempts(text):
        return [check_pipeline(start + text, DATA, DATA) for start in ("", "y ~ ", "y ~ x + ")]

    texts = st.text(max_size=20) | st.text("yxgs ~+-*/:^()[],=.'`\"\\%12e|!$", max_size=20)
    assert count_accepted(texts | st.text("xgol+*: ", max_size=3), attempts) >= 20


def test_any_expression():
    def attempts(expression):
        templates = ["y ~ {}", "y ~ I({})", "{} ~ x", "y ~ s(x, k={})"]
        return [check_pipeline(text.format(expression), DATA, DATA[3:5]) for text in templates]

    assert count_accepted(expressions, attempts) >= 100


def test_any_small_frame():
    def attempts(example):
        term, x, other, nrows = example
        yield check_pipeline(f"y ~ {term}", {"y": range(5), "x": x}, {"x": other[:nrows]})
        data = {"y": range(nrows), "x": x[:nrows]}
        yield check_pipeline("x ~ y", data, {"y": x}, weights=other[:nrows])

    terms = ["x", "s(x)", "factor(x)", "poly(x, 2)", "cut(x, 2)", "ns(x, 2)", "scale(x)"]
    examples = st.tuples(st.sampled_from(terms), columns, columns, st.integers(0, 5))
    assert count_accepted(examples, attempts) >= 50
