"""Bounds that turn an absurd formula into a quick refusal. docs/formulas.md lists them."""

MAX_CHARACTERS = 1_000_000
MAX_TOKENS = 100_000  # names, numbers, operators and brackets
MAX_DEPTH = 64  # of nested brackets, and of the operations inside one variable
MAX_TERMS = 5_000
MAX_PRODUCTS = 30_000  # pairs of terms that the operators of one formula may multiply out
MAX_CONSTANT_LENGTH = 10_000  # of 1:n, c(), seq() and rep()
MAX_DEGREE = 25  # of poly() and bs()
MAX_TRANSFORM_COLUMNS = 500  # of poly(), ns() and bs(); intervals of cut()
