"""Tables and lines of text as LaTeX or Markdown, in which the user's names stay text."""

from __future__ import annotations

import re
from collections.abc import Sequence

from gamformula.report.tables import LEGEND, Table

_LATEX = {
    **{character: "\\" + character for character in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    "`": r"\textasciigrave{}",
    # After the \\ that ends a row, these would be read as its options.
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
    "‘": "`",
    "’": "'",
}


def latex(above: Sequence[str], tables: Sequence[Table], below: Sequence[str]) -> str:
    """Return a ``tabular`` for each table between two paragraphs. It needs no package."""
    parts = [_latex_lines(above), *map(_latex_table, tables)]
    return "\n\n\\medskip\n".join([*parts, _latex_lines([*_legend(tables), *below])]) + "\n"


def markdown(above: Sequence[str], tables: Sequence[Table], below: Sequence[str]) -> str:
    """Return a pipe table for each table between two paragraphs."""
    parts = [_markdown_lines(above), *map(_markdown_table, tables)]
    return "\n\n".join([*parts, _markdown_lines([*_legend(tables), *below])]) + "\n"


def _legend(tables: Sequence[Table]) -> list[str]:
    return [LEGEND] if any(any(table.stars) for table in tables) else []


def _latex_text(text: str) -> str:
    escaped = "".join(_LATEX.get(character, character) for character in " ".join(text.split()))
    return re.sub("-(?=-)", "-{}", escaped)


def _latex_number(text: str) -> str:
    number = re.fullmatch(r"(<? ?-?[\d.]+)(?:e([+-]\d+))?", text.strip())
    if not number:
        return _latex_text(text)
    power = rf" \times 10^{{{int(number[2])}}}" if number[2] else ""
    return f"${number[1]}{power}$"


def _latex_lines(lines: Sequence[str]) -> str:
    return "\\noindent " + " \\\\\n".join(map(_latex_text, lines))


def _latex_table(table: Table) -> str:
    (headings, *rows), sides = table.cells()
    writers = [_latex_number if side == "r" else _latex_text for side in sides]
    body = ([write(cell) for write, cell in zip(writers, row, strict=True)] for row in rows)
    head, *lines = (" & ".join(row) + r" \\" for row in [[*map(_latex_text, headings)], *body])
    title = rf"\multicolumn{{{len(sides)}}}{{l}}{{{_latex_text(table.title.rstrip(':'))}}} \\"
    start, rule = rf"\noindent\begin{{tabular}}{{{sides}}}", r"\hline"
    return "\n".join([start, title, rule, head, rule, *lines, rule, r"\end{tabular}"])


def _markdown_text(text: str) -> str:
    text = re.sub(r"[\\`*_\[\]|~$^#]", r"\\\g<0>", " ".join(text.split()))
    return text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")


def _markdown_lines(lines: Sequence[str]) -> str:
    # A line that starts with a name such as "1. dose" or "- x" is no item of a list.
    texts = (re.sub(r"^(\d*)([-+.)=])", r"\1\\\2", _markdown_text(line)) for line in lines)
    return "  \n".join(texts)


def _markdown_table(table: Table) -> str:
    rows, sides = table.cells()
    rows = [[*map(_markdown_text, row)] for row in rows]
    rows.insert(1, [":--" if side == "l" else "--:" for side in sides])
    lines = [f"| {' | '.join(row)} |" for row in rows]
    return "\n".join([f"**{_markdown_text(table.title.rstrip(':'))}**", "", *lines])
