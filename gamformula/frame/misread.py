"""Catch a column of numbers, dates or times that was read as text, before it becomes a factor."""

from __future__ import annotations

import re

from gamformula.errors import DataError, DataWarning, warn
from gamformula.formula.syntax import Name
from gamformula.formula.values import Value, first_label, parse_number
from gamformula.frame.written_times import CLOCK, DATE, YEAR_AND_MONTH, clock_remedy, date_remedy

# Text with at most so many distinct values, which repeat, is taken for labels: "10mg", "20mg".
_FEW_LEVELS = 20
_MISSING_MARKS = frozenset(
    {"", ".", "..", "-", "--", "–", "—", "?", "*", "na", "n/a", "n.a.", "nan", "<na>", "nd"}
    | {"null", "missing", "#n/a", "#div/0!", "#value!", "#num!", "#ref!"}
)
_DIGITS = r"[-+−]?[.,]?\d[\d.,'’\s]{0,40}(?:[eE][-+]?\d+)?"
_FORMATTED = re.compile(_DIGITS)  # 1,5 or 1 200.5
_DECORATED = re.compile(rf"[-<>=~≤≥('\"]{{0,2}}[$€£¥]?\s?{_DIGITS}\D{{0,12}}[23]?")  # $5 or 3 kg
_BAND = re.compile(r"[<>≤≥]=?\s?\d+|\d+\s?\+|\d+\s?[-–]\s?\d+")  # <18, 65+ or 18-24
# What most of the labels are is judged from about so many of them.
_JUDGED = 500
# A term with more levels than this share of the rows has hardly any two rows to compare.
_MOST_LEVELS = 0.75
_AS_FACTOR = "If these are labels, wrap the column in factor(), or make it a category."


def check_text(name: str, text: Value, role: str, library: str = "pd") -> None:
    """Refuse text that was probably meant as numbers or dates.

    `role` is "covariate" where a smooth needs numbers, "group" where it takes labels, which may
    be many, and "term" where either would do.
    """
    labels = _some_labels(text)
    stated = _stated(labels)
    few = role != "covariate" and _are_few(text)
    as_factor = "" if role == "covariate" else _AS_FACTOR
    is_dated = _mostly(DATE, stated)
    if (role == "covariate" or (is_dated and role == "term" and not few)) and (
        message := _times_as_text(name, text, library)
    ):
        raise DataError(f"{message}\n{as_factor}".rstrip())
    if not is_dated and _looks_numeric(labels, stated, few or role == "group", few):
        raise DataError(f"{_numbers_as_text(name, text)} {as_factor}".rstrip())


def warn_unless_labels(name: str, text: Value, n_rows: int, library: str = "pd") -> None:
    """Warn of text that is about to become a factor, but holds times or names single rows."""
    n_levels = len(text.levels)
    if not _are_few(text) and (message := _times_as_text(name, text, library)):
        warn(f"{message}\n{_AS_FACTOR}", DataWarning)
    elif n_levels > max(_FEW_LEVELS, _MOST_LEVELS * n_rows):
        warn(
            f"Column {name!r} has {n_levels:,} different values in {n_rows:,} rows, such as "
            f"{text.levels[0]!r:.60}, and each gets a coefficient of its own. Leave an identifier "
            f"or free text out of the model, or write s({Name(name).label}, bs='re') in the "
            f"formula for a random effect. {_AS_FACTOR}",
            DataWarning,
        )


def _some_labels(text: Value) -> list[str]:
    return [level.strip() for level in text.levels[:: len(text.levels) // _JUDGED + 1]]


def _stated(labels: list[str]) -> list[str]:
    return [label for label in labels if label.casefold() not in _MISSING_MARKS]


def _are_few(text: Value) -> bool:
    return len(text.levels) <= min(_FEW_LEVELS, len(text.data) / 2)


def _mostly(pattern: re.Pattern[str], labels: list[str]) -> bool:
    return 2 * sum(bool(pattern.fullmatch(label)) for label in labels) > len(labels)


def _times_as_text(name: str, text: Value, library: str) -> str | None:
    some = _stated(_some_labels(text))
    for pattern, what, remedy in (
        (DATE, "dates", date_remedy),
        (YEAR_AND_MONTH, "months", date_remedy),
        (CLOCK, "times of day", clock_remedy),
    ):
        if _mostly(pattern, some):
            labels = [level.strip() for level in text.levels]
            example = first_label(text, [bool(pattern.fullmatch(label)) for label in labels])
            advice = remedy(name, text.levels, _stated(labels), library)
            return f"Column {name!r} holds {what} as text, such as {example!r}. {advice}"
    return None


def _numbers_as_text(name: str, text: Value) -> str:
    culprit = first_label(text, [parse_number(level) is None for level in text.levels])
    if culprit is None:
        example = first_label(text, [True] * len(text.levels))
        return (
            f"Column {name!r} holds numbers as text, such as {example!r}. Convert it with "
            "pandas.to_numeric."
        )
    return (
        f"Column {name!r} looks numeric but is text, because of values such as {culprit!r}. "
        "Correct them, or read the file with the right decimal=, thousands= or na_values=."
    )


def _looks_numeric(labels: list[str], stated: list[str], may_be_labels: bool, few: bool) -> bool:
    words = [label for label in stated if parse_number(label) is None]
    if not may_be_labels:
        other = sum(not _DECORATED.fullmatch(word) for word in words)
        return 2 * other < len(stated)
    if not few:  # identifiers of groups, such as "017" and "17b", have no decimals
        decimals = sum(bool(re.fullmatch(r"[-+]?\d*[.,]\d{1,20}", label)) for label in stated)
        return 2 * decimals > len(stated)
    strays = [word for word in words if not _BAND.fullmatch(word)]
    mostly_numbers = 2 * sum(not _FORMATTED.fullmatch(word) for word in words) < len(stated)
    return mostly_numbers and (bool(strays) or len(stated) < len(labels))
