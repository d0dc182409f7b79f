"""Which of a model's terms a label, a prediction or a difference involves."""

from __future__ import annotations

from collections.abc import Collection, Sequence

import numpy as np

from gamformula.design.terms import Term, TermList
from gamformula.errors import GAMError
from gamformula.frame import FrameSpec


def named_terms(terms: TermList, key: object) -> list[Term]:
    """Return the term with this label or position, or every level of a by-smooth."""
    if isinstance(key, int | np.integer) and not isinstance(key, bool):
        if not -len(terms) <= key < len(terms):
            shown = [f"{position} is {label}" for position, label in enumerate(terms.labels)]
            shown = shown if len(shown) <= 12 else [*shown[:10], "...", shown[-1]]
            raise GAMError(
                f"There is no term {key}. Positions count from 0, not from 1 as in R, and take in "
                f"the intercept and the parametric terms: {', '.join(shown)}. A label works too."
            )
        key = terms[int(key)]
    found = terms.matching(key.label if isinstance(key, Term) else str(key))
    if found[0].is_constant:
        raise GAMError(f"{found[0].label} has no covariate to vary. Its estimate is in coef.")
    return found


def by_call(terms: Sequence[Term]) -> list[list[Term]]:
    """Group the levels of each by-smooth; any other term is a group of its own."""
    groups: dict[int | str, list[Term]] = {}
    for term in terms:
        groups.setdefault(term.smooth.call if term.smooth else term.label, []).append(term)
    return list(groups.values())


def one_term(terms: TermList, key: object) -> list[Term]:
    """Return what `named_terms` does, refusing a label that stands for unrelated smooths."""
    groups = by_call(named_terms(terms, key))
    if len(groups) > 1:
        labels = ", ".join(shared_label(group) for group in groups)
        raise GAMError(f"{key!r} stands for several terms. Name one of {labels}.")
    return groups[0]


def every_level(terms: TermList, key: object) -> list[Term]:
    """Return a term with the other levels of its by-factor.

    In ``s(x) + s(x, by=g)``, "s(x)" has no levels of its own, so it means the latter here.
    """
    named = one_term(terms, key)[0]
    groups = [group for group in by_call(terms) if group[0].smooth and group[0].smooth.by]
    own = [group for group in groups if named in group]
    alike = [group for group in groups if split_label(group[0])[0] + ")" == named.label]
    alike = [group for group in alike if group[0].smooth and group[0].smooth.level is not None]
    return own[0] if own else alike[0] if len(alike) == 1 else [named]


def split_label(term: Term) -> tuple[str, str]:
    """Split a smooth's label just before its closing bracket: "s(x" and "):ga"."""
    by = term.smooth.by if term.smooth else None
    end = term.label.rindex(")") if by is None else term.label.index(f"):{by}")
    return term.label[:end], term.label[end:]


def shared_label(terms: Sequence[Term]) -> str:
    """Return the label of one term, or "s(x):g" for several levels of a by-smooth."""
    first = terms[0]
    if len(terms) == 1 or not first.smooth:
        return first.label
    return f"{split_label(first)[0]}):{first.smooth.by}"


def reading(terms: TermList, spec: FrameSpec, names: Collection[str]) -> list[Term]:
    """Return the terms that depend on any of some data columns or computed variables."""
    return [
        term
        for term in terms
        if any({label, *spec.variables[label].inputs} & set(names) for label in term.variables)
    ]


def without_other_groups(terms: TermList, spec: FrameSpec, names: Collection[str]) -> list[Term]:
    """Leave out the random effects and curves of factors that are not among `names`.

    What remains predicts for an average group, and not for one that happens to be common.
    """

    def is_set(label: str) -> bool:
        variable = spec.variables[label]
        return variable.kind != "factor" or label in names or set(variable.inputs) <= set(names)

    return [
        term
        for term in terms
        if not (term.smooth and term.smooth.basis.accepts_unseen)
        or all(map(is_set, term.smooth.covariates))
    ]
