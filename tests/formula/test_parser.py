"""Syntax, precedence and R's labels."""

import pytest

from gamformula.errors import FormulaError
from gamformula.formula.parser import parse
from gamformula.formula.syntax import Call, format_number


def tree(text):
    return parse(f"y ~ {text}")[1]


def bracketed(node):
    if not isinstance(node, Call):
        return node.label
    return f"({node.function} {' '.join(map(bracketed, node.arguments))})"


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("a - b - c", "(- (- a b) c)"),
        ("a^b^c", "(^ a (^ b c))"),
        ("-a^2", "(- (^ a 2))"),
        ("a^-b * c", "(* (^ a (- b)) c)"),
        ("-1:3", "(: (- 1) 3)"),
        ("a * b %in% c:d", "(* a (%in% b (: c d)))"),
        ("!a == b & c | d", "(| (& (! (== a b)) c) d)"),
        ("a<-1", "(< a (- 1))"),
    ],
)
def test_precedence_is_rs(text, expected):
    assert bracketed(tree(text)) == expected


@pytest.mark.parametrize(
    ("text", "label"),
    [
        ("I( x**2+z/3 )", "I(x^2 + z/3)"),
        ("f(a=True,b=None,c='u')", 'f(a = TRUE, b = NULL, c = "u")'),
        ("f([4,6], (1,2), (3,))", "f(c(4, 6), c(1, 2), c(3))"),
        ("f([[2,1],[3,1]])", "f(list(c(2, 1), c(3, 1)))"),
        ("f(.5, 2L, 1e3, 1e999)", "f(0.5, 2, 1000, Inf)"),
        ("`x`+`my x`+`TRUE`+`a\\`b`", "x + `my x` + `TRUE` + `a\\`b`"),
        ("Solar.R + größe + _id  # remark\n + 温度", "Solar.R + größe + _id + 温度"),
        (r"f('it\'s', '\u00e9')", 'f("it\'s", "é")'),
    ],
)
def test_labels_are_rs_and_parse_again(text, label):
    assert tree(text).label == label
    assert tree(label) == tree(text)


@pytest.mark.parametrize(
    ("number", "text"),
    [
        (100000.0, "1e+05"),
        (123456.0, "123456"),
        (0.0001, "1e-04"),
        (0.00012, "0.00012"),
        (-0.0, "0"),
        (0.1 + 0.2, "0.3"),
        (1 / 3, "0.333333333333333"),
        (-2.5e-20, "-2.5e-20"),
    ],
)
def test_numbers_print_as_in_r(number, text):
    assert format_number(number) == text


@pytest.mark.parametrize(
    ("text", "pointed_at", "message"),
    [
        ("y ~ s(x k=3)", "k=3)", "expected a comma"),
        ("y ~ s(x", "", "the formula ends"),
        ("y ~ x +", "", "expected a name"),
        ("y ~ x)", ")", "expected an operator"),
        ("y ~ my x", "x", "back quotes"),
        ("y ~ d$(x)", "(x)", "a name after"),
        ("y ~ x[[1] + z", "+ z", "a comma or"),
        ("y ~ x ~ z", "~ z", "exactly one ~"),
        ("y = x", "= x", "~ between"),
        ("~ x", "~ x", "needs a response"),
        ("y ~ I(a && b)", "&& b)", "Write &"),
        ("y ~ I(0 < a < 1)", "< 1)", "cannot be chained"),
        ("y ~ s(x, bs='cr)", "'cr)", "never closed"),
        ("y ~ s(x, bs=“cr”)", "“cr”)", "straight quotes"),
        ("y ~ s(x, k=1, k=2)", "k=2)", "given twice"),
        ("y ~ f(x).real", ".real", "expected an operator"),
    ],
)
def test_a_syntax_error_points_at_its_place(text, pointed_at, message):
    with pytest.raises(FormulaError, match=message) as caught:
        parse(text)
    _, line, caret = str(caught.value).split("\n")
    assert line[caret.index("^") :] == pointed_at
