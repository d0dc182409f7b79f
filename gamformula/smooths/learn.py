"""From a call of s(), te(), ti() or t2() to its basis."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from gamformula.errors import DataError, FormulaError, warn
from gamformula.smooths.anova_tensor import AnovaTensor, split_margin
from gamformula.smooths.bases import BUILT_IN
from gamformula.smooths.basis import Basis
from gamformula.smooths.options import Options
from gamformula.smooths.registry import find_basis, learn_registered, register_basis
from gamformula.smooths.shapes import SCAM_BASES, read_shape, shaped_spline
from gamformula.smooths.spec import Covariate, Orders, SmoothSpec
from gamformula.smooths.tensor import Margin, TensorProduct, require_affordable

for _name, _cls in BUILT_IN.items():
    register_basis(_name, _cls)

Summarize = Callable[[tuple[Covariate, ...]], tuple[Covariate, ...]]


def learn_basis(
    function: str,
    label: str,
    covariates: Sequence[Covariate],
    options: Mapping[str, object],
    summarize: Summarize | None = None,
) -> Basis:
    """Learn the basis of a smooth term.

    Parameters
    ----------
    function : {"s", "te", "ti", "t2"}
        The function that the formula calls.
    label : str
        The term's label, for messages.
    covariates : sequence of Covariate
        The term's arguments, without missing values.
    options : mapping
        The values of k, bs, m, fx, xt, d, np, mc, full and ord, where the formula gives them.
    summarize : callable, optional
        If the covariates hold only a sample of the rows, this is given those that a basis takes
        jointly, and returns them with a summary of all the rows.

    Returns
    -------
    Basis
        In mgcv's parametrization, before any constraint.
    """
    given = Options(function, label, options)
    checked = _checked(label, covariates)
    learn = {"s": _learn_smooth, "t2": _learn_anova_tensor}.get(function, _learn_tensor)
    return (_learn_shaped if _asks_for_shape(given) else learn)(given, checked, summarize)


def _asks_for_shape(options: Options) -> bool:
    def words(value: object) -> list[object]:
        return [w for each in value for w in words(each)] if isinstance(value, tuple) else [value]

    is_named = any(isinstance(n, str) and n in SCAM_BASES for n in words(options.given.get("bs")))
    shapes = words(options.given.get("shape"))
    return is_named or not all(w is None or (isinstance(w, str) and w == "none") for w in shapes)


def _learn_shaped(
    options: Options, covariates: tuple[Covariate, ...], summarize: Summarize | None
) -> Basis:
    label, is_tensor = options.label, options.function == "te"
    if options.function in ("ti", "t2"):
        raise FormulaError(f"{label}: {options.function}() cannot have a shape. Use te() or s().")
    if "np" in options.given:
        raise FormulaError(f"{label}: np= has no meaning for a smooth with a shape. Leave it out.")
    groups = _groups(options, covariates) if is_tensor else [covariates]
    count = len(groups)
    names = options.each("bs", options.text, "ps", count)
    asked = [options.given.get("shape")]
    if is_tensor:
        asked = options.each("shape", lambda name, value: value, None, count)
    shapes = [read_shape(label, *each) for each in zip(asked, names, strict=True)]
    sizes = options.each("k", options.dimension, None, count)
    orders: list[Orders] = options.each("m", options.orders, (), count)
    extras: list[dict[str, object]] = options.each("xt", options.extras, {}, count)
    per_margin = zip(names, groups, sizes, orders, extras, strict=True)
    # A shape takes away freedom, so its margin needs more functions than a free one.
    shaped_k = {1: 10, 2: 7}.get(sum(map(any, shapes)), 5)
    specs = [
        SmoothSpec(label, *each, margin_k=shaped_k if any(shape) else 5)
        for each, shape in zip(per_margin, shapes, strict=True)
    ]
    if summarize:
        specs = [replace(spec, covariates=summarize(spec.covariates)) for spec in specs]
    fixed = options.each("fx", options.flag, False, count)
    return shaped_spline("te" if is_tensor else names[0], specs, shapes, fixed)


def _of_all_rows(spec: SmoothSpec, summarize: Summarize | None) -> SmoothSpec:
    if summarize is None or find_basis(spec.label, spec.bs).random_effect:
        return spec
    return replace(spec, covariates=summarize(spec.covariates))


def _checked(label: str, covariates: Sequence[Covariate]) -> tuple[Covariate, ...]:
    names = [covariate.name for covariate in covariates]
    if not names:
        raise FormulaError(f"{label}: a smooth needs a covariate, as in s(x).")
    checked = []
    for covariate in covariates:
        name = covariate.name
        if names.count(name) > 1:
            raise FormulaError(f"{label}: {name!r} is repeated. Give each covariate once.")
        if not len(covariate.values):
            raise DataError(f"{label}: there are no rows to learn from.")
        if covariate.knots is not None:
            knots = np.asarray(covariate.knots, dtype=float).ravel()
            if not np.all(np.abs(knots) < 1e150):
                raise FormulaError(f"{label}: the knots of {name!r} must be finite numbers.")
            covariate = replace(covariate, knots=knots)
        checked.append(covariate)
    return tuple(checked)


def _learn_smooth(
    options: Options, covariates: tuple[Covariate, ...], summarize: Summarize | None
) -> Basis:
    name, ks = options.one("bs", options.text, "tp"), []
    if find_basis(options.label, name).k_by_covariate:
        ks = options.each("k", options.dimension, None, len(covariates))
    elif find_basis(options.label, name).several_k and isinstance(
        k := options.given.get("k"), tuple
    ):
        ks = options.each("k", options.dimension, None, len(k))
    spec = SmoothSpec(
        options.label,
        name,
        covariates,
        ks[0] if ks else options.one("k", options.dimension, None),
        options.one("m", options.orders, ()),
        options.one("xt", options.extras, {}),
        ks=tuple(ks),
    )
    fixed = options.one("fx", options.flag, False)
    basis = learn_registered(_of_all_rows(spec, summarize))
    if fixed and basis.sparse and not basis.centred:
        raise FormulaError(
            f"{options.label}: bs={spec.bs!r} is a random effect and cannot have fx=TRUE. Use a "
            "parametric term or a by= factor instead."
        )
    return replace(basis, penalties=()) if fixed else basis


def _learn_tensor(
    options: Options, covariates: tuple[Covariate, ...], summarize: Summarize | None
) -> Basis:
    specs = _margin_specs(options, covariates)
    count, interaction = len(specs), options.function == "ti"
    fixed = options.each("fx", options.flag, False, count)
    centre = options.each("mc", options.flag, interaction, count)
    by_values = options.one("np", options.flag, True)
    margins: list[Margin] = []
    for spec, centred in zip(specs, centre, strict=True):
        margins.append(
            Margin.learn(_of_all_rows(spec, summarize), centre=centred, by_values=by_values)
        )
        require_affordable(options.label, [margin.size for margin in margins])
    return TensorProduct.of(options.function, margins, fixed)


def _learn_anova_tensor(
    options: Options, covariates: tuple[Covariate, ...], summarize: Summarize | None
) -> Basis:
    label, specs = options.label, _margin_specs(options, covariates)
    full = options.one("full", options.flag, False)
    orders: Orders = options.one("ord", options.orders, ())
    if not set(orders) <= set(range(len(specs) + 1)):
        raise FormulaError(
            f"{label}: ord={orders!r:.60} must be whole numbers from 0 to {len(specs)}, the number "
            "of margins."
        )
    margins: list[Margin] = []
    for spec in (_of_all_rows(spec, summarize) for spec in specs):
        margins.append(split_margin(Margin.learn(spec, centre=False, by_values=False), spec))
        require_affordable(label, [margin.size for margin in margins])
    return AnovaTensor.of_parts(label, margins, full, orders or None)


def _margin_specs(options: Options, covariates: tuple[Covariate, ...]) -> list[SmoothSpec]:
    label, groups = options.label, _groups(options, covariates)
    count = len(groups)
    names = [
        (len(group) > 1 and find_basis(label, name).joint_margin) or name
        for group, name in zip(groups, options.each("bs", options.text, "cr", count), strict=True)
    ]
    sizes = options.each("k", options.dimension, None, count)
    if any(k is not None for k in sizes) and any(k is None or k < 3 for k in sizes):
        warn(f"{label}: each k must be 3 or more, so all were reset to their defaults, as in mgcv.")
        sizes = [None] * count
    orders: list[Orders] = options.each("m", options.orders, (), count)
    extras: list[dict[str, object]] = options.each("xt", options.extras, {}, count)
    if isinstance(options.given.get("xt"), Mapping):
        # One list serves all margins: an entry is refused only if none of them reads it.
        read = [find_basis(label, name).xt_entries for name in names]
        anywhere = set().union(*read)
        extras = [
            {key: value for key, value in extras[0].items() if key in own or key not in anywhere}
            for own in read
        ]
    specs = [
        SmoothSpec(label, name, group, k, m, xt, margin_k=5 ** len(group))
        for name, group, k, m, xt in zip(names, groups, sizes, orders, extras, strict=True)
    ]
    sized = [spec for spec in specs if not find_basis(label, spec.bs).random_effect]
    require_affordable(label, [spec.k for spec in sized if spec.k])
    return specs


def _groups(options: Options, covariates: tuple[Covariate, ...]) -> list[tuple[Covariate, ...]]:
    """Share the covariates among the margins as d= says."""
    given: Orders = options.one("d", options.orders, (1,) * len(covariates))
    widths = [int(width) for width in given if width and width >= 1 and width % 1 == 0]
    if len(widths) < len(given) or sum(widths) != len(covariates):
        raise FormulaError(
            f"{options.label}: d={given!r:.60} must be positive whole numbers that add up to "
            f"{len(covariates)}, the number of covariates."
        )
    ends = np.cumsum(widths)
    return [covariates[end - width : end] for width, end in zip(widths, ends, strict=True)]
