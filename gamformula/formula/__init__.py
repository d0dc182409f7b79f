"""Formula text to a term list, and R expressions to values."""

from gamformula.formula.lists import parse_formulas
from gamformula.formula.syntax import Expression
from gamformula.formula.terms import Formula, ParametricTerm, SmoothCall, parse_formula

__all__ = [
    "Expression",
    "Formula",
    "ParametricTerm",
    "SmoothCall",
    "parse_formula",
    "parse_formulas",
]
