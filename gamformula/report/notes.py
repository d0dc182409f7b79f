"""What a user must be told about a fit. Each note is a warning, and a line of the summary."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

from gamformula.backfitting.recipes import Recipe
from gamformula.backfitting.result import Backfit
from gamformula.design.terms import Design
from gamformula.errors import Caution, ConvergenceWarning, GAMWarning
from gamformula.families.extended.log_f import ExtendedLogF
from gamformula.families.multi.base import MultiFamily
from gamformula.families.survival.cox import CoxPH
from gamformula.fit.result import Fit
from gamformula.fit.robust.estimate import LOW_WEIGHT, RobustFit
from gamformula.fit.statistics import Statistics
from gamformula.smooths.shapes import ShapedSpline

_EDF_TOLERANCE = 1e-3
_DF_TOLERANCE = 0.01
_MOST_LISTED = 8
# With c of 1 or more, at most a quarter of the rows get a low weight by chance.
_MOST_OUTLIERS = 1 / 3


def cautions(design: Design, fit: Fit) -> Iterator[Caution]:
    """Yield each reason to doubt the fit, with its category of warning."""
    if not fit.convergence.converged:
        remedy = "a larger c, sp=" if isinstance(fit, RobustFit) else "method='REML'"
        if isinstance(fit.family, MultiFamily | CoxPH | ExtendedLogF):
            remedy = "a larger sp="
        message = (
            f"The fit did not converge: {fit.convergence.reason}. See model.convergence; a "
            f"simpler model, another link, {remedy} or control= may help."
        )
        yield message, ConvergenceWarning
    yield from ((message, GAMWarning) for message in _doubts(design, fit))


def _doubts(design: Design, fit: Fit) -> Iterator[str]:
    if fit.aliased:
        yield _aliased(alias_names(design, fit))
    if isinstance(fit, RobustFit):
        yield from _robust_cautions(fit)
    elif isinstance(fit.family, MultiFamily):
        yield from _runaways(fit.family, fit.statistics)
    elif isinstance(fit.family, CoxPH):
        yield from _monotone(fit.family)
    else:
        yield from _degeneracies(fit.statistics)
    yield from _binding_shapes(design, fit)
    for term in design.terms:
        target = term.blocks[0].target_edf if term.blocks else None
        edf = fit.posterior.edf[term.columns].sum() if target else 0.0
        if target and abs(edf - target) > _EDF_TOLERANCE:
            yield f"{term.label}: the data allow {edf:.3f} edf, not df={target:g}."


def backfit_cautions(design: Design, fit: Backfit, recipes: Sequence[Recipe]) -> Iterator[Caution]:
    """Do as `cautions` does for a backfitted model."""
    if not fit.convergence.converged:
        yield f"The fit did not converge: {fit.convergence.reason}.", ConvergenceWarning
    if names := backfit_alias_names(design, fit, recipes):
        yield _aliased(names), GAMWarning
    yield from ((message, GAMWarning) for message in _degeneracies(fit.statistics))
    for recipe, own in zip(recipes, fit.smooths, strict=True):
        reached = 1 + own.nonlinear_df
        if recipe.df and abs(reached - recipe.df) > _DF_TOLERANCE:
            yield (
                f"{recipe.label}: the data allow {reached:.3f} df, not df={recipe.df:g}.",
                GAMWarning,
            )


def _degeneracies(statistics: Statistics) -> Iterator[str]:
    """Yield what makes standard errors meaningless, however the model was estimated."""
    if statistics.n_at_boundary:
        yield (
            f"The fitted means of {statistics.n_at_boundary} rows are at the boundary of their "
            "range: classes are perfectly separated, or a group is all zeros or all censored. Some "
            "coefficients are in effect infinite, so do not use their standard errors or p-values."
        )
    if statistics.is_exact:
        yield "The model fits the response exactly, so standard errors and p-values mean nothing."


def _binding_shapes(design: Design, fit: Fit) -> Iterator[str]:
    for term in design.terms:
        if not (term.smooth and isinstance(basis := term.smooth.basis, ShapedSpline)):
            continue
        start = f"{term.label}: the shape constraint ({basis.shape}) binds. The data go against it"
        if term.label in fit.flat:
            limit = "straight" if basis.shape.split()[0] in ("convex", "concave") else "flat"
            yield f"{start}, so the curve is {limit}. Compare the fit without the shape."
        elif term.label in fit.held_back:
            yield (
                f"{start} over part of the range, or turn more sharply than k allows. Compare the "
                "fit without the shape, or with a larger k."
            )


def _runaways(family: MultiFamily, statistics: Statistics) -> Iterator[str]:
    names = (*family.predictor_names, *family.constant_names)
    if statistics.n_at_boundary:
        named = " and ".join(repr(names[k]) for k in statistics.predictors_at_boundary)
        yield (
            f"The likelihood has no maximum: in {statistics.n_at_boundary} rows the linear "
            f"predictor of {named} is in effect infinite, so do not use its standard errors or "
            f"p-values. {family.no_maximum}"
        )


def _monotone(family: CoxPH) -> Iterator[str]:
    if family.runaways:
        yield (
            "The partial likelihood has no maximum: it keeps rising as the effect of "
            f"{' and '.join(family.runaways)} goes to infinity, so do not use that estimate, its "
            "standard error or its p-value. A group has no events, or a covariate puts the events "
            "in perfect order. Merge the group with another, or make the term a random effect."
        )


def down_weighted(c: float, count: int, nobs: int, n_low: int | None = None) -> str:
    """Return the summary's line on a robust fit; `n_low` rows have less than `LOW_WEIGHT`."""
    low = "" if n_low is None else f", {n_low} below {LOW_WEIGHT:g}"
    return f"Robust fit (Huber, c = {c:g}): {count} of {nobs} rows down-weighted{low}."


def _robust_cautions(fit: RobustFit) -> Iterator[str]:
    statistics = fit.statistics
    yield from _degeneracies(replace(statistics, is_exact=False))
    if statistics.is_exact:
        yield (
            "The robust fit passes exactly through most rows and takes any other for an outlier, "
            "so standard errors and p-values mean nothing. If the response has noise, give scale=."
        )
    elif fit.is_tied:
        yield (
            "Half the rows can be fitted exactly, as when the response has many ties, so the "
            "robust scale comes from the upper quartile of the residuals. Or give scale=."
        )
    elif fit.equation.c >= 1 and fit.n_low_weight > _MOST_OUTLIERS * statistics.nobs:
        yield (
            f"{fit.n_low_weight} of the {statistics.nobs} rows have robust weights below "
            f"{LOW_WEIGHT:g}, too many to be outliers. The response varies more than the family "
            "and scale allow, or a term is missing, so the standard errors may be too small."
        )


def alias_names(design: Design, fit: Fit) -> list[str]:
    """Name each direction that was held at zero."""
    owners = [term for term in design.terms for _ in range(term.size)]
    return [
        f"an unpenalized part of {owners[column].label}"
        if owners[column].smooth
        else design.names[column]
        for column in fit.aliased
    ]


def backfit_alias_names(design: Design, fit: Backfit, recipes: Sequence[Recipe]) -> list[str]:
    """Do the same for a backfitted model."""
    names = [design.names[column] for column in fit.aliased]
    for recipe, own in zip(recipes, fit.smooths, strict=True):
        part = "the linear part" if recipe.degree == 1 else "a polynomial part"
        names += [f"{part} of {recipe.label}"] * own.n_aliased
    return names


def other_minimum(design: Design, fit: Fit) -> list[str]:
    """Tell of a second minimum, in a line or none. It is no fault, and so gives no warning."""
    if (other := fit.convergence.other_minimum) is None:
        return []
    free = sorted({b.parameter for b in design.with_fixed({}).penalties if b.is_estimated})
    sp = ", ".join(f"{value:.4g}" for value in other.sp[free])
    return [
        f"The {fit.method} score has another minimum nearly as low, {other.score:.6g} against "
        f"{fit.score:.6g}, whose fit differs by up to {other.distance:.1f} standard errors. "
        f"Another program, such as mgcv, may stop there. To see that fit, give sp=[{sp}]."
    ]


def _aliased(names: list[str]) -> str:
    """Say which columns were set to zero."""
    names = list(dict.fromkeys(names))
    listed = ", ".join(names[:_MOST_LISTED]) + (", ..." if len(names) > _MOST_LISTED else "")
    return (
        f"Aliased with earlier terms, or without data, and so set to zero: {listed}. The fitted "
        "values are not affected. To give each coefficient a meaning, remove the term that is "
        "repeated, or merge the levels whose cell is empty."
    )
