"""Levels that are probably not meant: a second spelling of another, or a mark for no value."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterator, Sequence

import numpy as np

from gamformula.formula.values import Value, parse_number

_MOST_LISTED = 6
# Compared in lower case, except that "Na" is sodium, "Nan" a province and "Null" a surname.
_PLACEHOLDERS = frozenset(
    {"", ".", "..", "...", "-", "--", "---", "–", "—", "?", "??", "n/a", "n.a.", "n.a", "<na>"}
    | {"#n/a", "#div/0!", "#value!", "#num!", "#ref!", "#name?", "#null!", "\\n", "(blank)"}
    | {"missing", "(missing)", "(null)", "-999", "-9999"}
)
_EXACT_PLACEHOLDERS = frozenset({"NA", "na", "NaN", "nan", "NAN", "NaT", "NULL", "null"})
_TOTALS = frozenset({"total", "totals", "grand total"})
# ISO 3166's countries, then continents and sales regions. Among these, NA is a place.
_PLACES = frozenset(
    """
    AD AE AF AG AI AL AM AO AQ AR AS AT AU AW AX AZ BA BB BD BE BF BG BH BI BJ BL BM BN BO BQ BR
    BS BT BV BW BY BZ CA CC CD CF CG CH CI CK CL CM CN CO CR CU CV CW CX CY CZ DE DJ DK DM DO DZ
    EC EE EG EH ER ES ET FI FJ FK FM FO FR GA GB GD GE GF GG GH GI GL GM GN GP GQ GR GS GT GU GW
    GY HK HM HN HR HT HU ID IE IL IM IN IO IQ IR IS IT JE JM JO JP KE KG KH KI KM KN KP KR KW KY
    KZ LA LB LC LI LK LR LS LT LU LV LY MA MC MD ME MF MG MH MK ML MM MN MO MP MQ MR MS MT MU MV
    MW MX MY MZ NA NC NE NF NG NI NL NO NP NR NU NZ OM PA PE PF PG PH PK PL PM PN PR PS PT PW PY
    QA RE RO RS RU RW SA SB SC SD SE SG SH SI SJ SK SL SM SN SO SR SS ST SV SX SY SZ TC TD TF TG
    TH TJ TK TL TM TN TO TR TT TV TW TZ UA UG UM US UY UZ VA VC VE VG VI VN VU WF WS YE YT ZA ZM
    ZW
    AN AP EU OC UK XK APAC APJ ANZ ASIA EMEA LATAM MEA MENA ROW
    """.split()  # noqa: SIM905
)
_BETWEEN = "\x01"  # joins the labels, so that they are all simplified in one call
_INVISIBLE = re.compile(r"[\x00\x02-\x08\x7f\xad\u200b-\u200f\u202a-\u202e\u2060\ufeff]")
_MARKUP = re.compile(r"\x1b\[[\d;]*m|</?(?:b|i|u|em|strong|span|br)>|&nbsp;|\*\*(\w[^*\x01]*)\*\*")
_BETWEEN_DIGITS = re.compile(r" (?<=\d )(?= *\d)")  # "1 12" is not "11 2"
_TYPOGRAPHY = {"’": "'", "‘": "'", "“": '"', "”": '"', "‐": "-", "–": "-", "—": "-", "−": "-"}
_GENOTYPE = re.compile(r"(?:([a-z])[/|]?\1[ ;]?)+", re.IGNORECASE)  # Aa, or AaBb


def doubtful_levels(name: str, column: Value) -> Iterator[str]:
    """Yield a message for each kind of level that is probably a mistake."""
    levels = column.levels
    keys = _simplified(levels, fold_case=not _case_is_information(levels))
    distinct, target = set(keys), f"data[{name!r}]"
    suspects = distinct & _SUSPECT_KEYS
    if not suspects and len(distinct) == len(keys):
        return
    counts = np.bincount(column.data[column.data >= 0], minlength=len(levels))
    groups: dict[str, list[str]] = {}
    for code in np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)].tolist():
        groups.setdefault(keys[code], []).append(levels[code])
    found = [label for key in sorted(suspects) for label in groups.get(key, ())]
    if marks := [label for label in found if _is_placeholder(label, levels)]:
        yield (
            f"Column {name!r} has the level {' and '.join(map(repr, marks))}, which looks like a "
            "mark for a missing value, but is fitted as a group. To drop those rows, write\n"
            f"    {target} = {target}.mask({target}.isin({marks!r}))"
        )
    for label in found:
        is_single = counts[levels.index(label)] == 1 and counts.sum() > 2 * len(groups)
        if label.strip().lower() in _TOTALS and is_single:
            yield (
                f"Column {name!r} has one row with the level {label!r}, which looks like a row of "
                f"totals. To drop it, write\n    data = data[{target} != {label!r}]"
            )
    if split := [group for group in groups.values() if len(group) > 1 and group[-1] not in marks]:
        yield _split_levels(name, split)


def _simplified(labels: Sequence[str], fold_case: bool = True) -> list[str]:
    """Remove what a reader would not see, or not take for a difference."""
    text = _BETWEEN.join([*labels, ""])
    if text.count(_BETWEEN) > len(labels):
        return _simplified([label.replace(_BETWEEN, "") for label in labels], fold_case)
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text)
        for mark, plain in _TYPOGRAPHY.items():
            text = text.replace(mark, plain)
    if any(opening in text for opening in "\x1b<&*"):
        text = _MARKUP.sub(r"\1", text)
    if not text.replace(_BETWEEN, "").isprintable():
        text = " ".join(_INVISIBLE.sub("", text).split())
    text = _BETWEEN_DIGITS.sub("\t", text).replace(" ", "").replace(f".{_BETWEEN}", _BETWEEN)
    return (text.casefold() if fold_case else text).split(_BETWEEN)[:-1]


_SUSPECT_KEYS = frozenset(
    key
    for fold_case in (True, False)
    for key in _simplified([*_PLACEHOLDERS, *_EXACT_PLACEHOLDERS, *_TOTALS, "N/A"], fold_case)
)


def _is_mark(label: str) -> bool:
    return label in _EXACT_PLACEHOLDERS or label.lower() in _PLACEHOLDERS


def _some_codes(levels: Sequence[str], most: int) -> list[str]:
    """Return an even sample of the levels that cannot mark a missing value."""
    some = (level.strip() for level in levels[:: len(levels) // most + 1])
    return [label for label in some if not _is_mark(label)]


def _case_is_information(levels: Sequence[str]) -> bool:
    """Tell genotypes, the whole alphabet and generated identifiers from words."""
    some = _some_codes(levels, 200)
    mixed = [label for label in some if label not in (label.lower(), label.upper())]
    if mixed and all(map(_GENOTYPE.fullmatch, some)):
        return True
    if len(some) <= 20 or max(map(len, some)) > min(map(len, some)) + 1:
        return False
    if all(len(label) == 1 for label in some):
        return min(sum(map(str.islower, some)), sum(map(str.isupper, some))) >= 10
    return 4 * sum(label not in (label.title(), label.capitalize()) for label in mixed) > len(some)


def _is_placeholder(label: str, levels: Sequence[str]) -> bool:
    """Tell whether a level marks a missing value, rather than being a code like the others."""
    if not _is_mark(mark := label.strip()):
        return False
    others = _some_codes(levels, 1000)
    if mark.upper() == "NA":
        codes = [x.upper() for x in others if x.isupper() == mark.isupper()]
        is_any_pair = sum(len(code) == 2 for code in codes) > 60  # more than the US has states
        return not is_any_pair and 5 * sum(code in _PLACES for code in codes) < 4 * max(
            len(others), 1
        )
    if mark.isalpha() and sum(len(x) == len(mark) for x in others) > 450:
        return False  # among so many codes, one spells a word by chance
    if parse_number(mark) is not None:
        return not any(other.startswith("-") for other in others)
    is_sign = bool(mark) and not mark.strip("-–")
    return not (is_sign and any(other.startswith("+") for other in others))


def _split_levels(name: str, groups: list[list[str]]) -> str:
    """Name the spellings, and merge each into the commonest, which is the first of its group."""
    named, merged, target = [], [], f"data[{name!r}]"
    for group in groups[:_MOST_LISTED]:
        look_alike = len({unicodedata.normalize("NFKC", label) for label in group}) < len(group)
        usual, *others = map(ascii if look_alike else repr, group)
        named.append(" and ".join([usual, *others]))
        merged += [f"{other}: {usual}" for other in others]
    line, more = f"{target}.replace({{{', '.join(merged)}}})", ""
    if len(groups) > _MOST_LISTED:
        more = f"; and {len(groups) - _MOST_LISTED:,} more"
        line = f"{target}.str.normalize('NFKC').str.replace(' ', '').str.strip().str.lower()"
    return (
        f"Column {name!r} has levels that differ only in case, spaces, punctuation or Unicode "
        f"form: {'; '.join(named)}{more}. They are fitted as separate groups. To merge them, "
        f"write\n    {target} = {line}"
    )
