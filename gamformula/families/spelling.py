"""R's spellings of families, such as "Gamma(link=log)", read without evaluating anything."""

from __future__ import annotations

import inspect
import re
from collections.abc import Callable, Mapping
from numbers import Real
from typing import Any

import numpy as np

from gamformula.errors import GAMError, suggest
from gamformula.families.base import BaseFamily, Family
from gamformula.families.exponential.binomial import Binomial
from gamformula.families.exponential.gamma import Gamma
from gamformula.families.exponential.gaussian import Gaussian
from gamformula.families.exponential.inverse_gaussian import InverseGaussian
from gamformula.families.exponential.poisson import Poisson
from gamformula.families.exponential.quasi import Quasi, QuasiBinomial, QuasiPoisson
from gamformula.families.extended.beta import DEFAULT_EPS, Beta
from gamformula.families.extended.censored_normal import CensoredNormal
from gamformula.families.extended.density import DensityFamily
from gamformula.families.extended.negative_binomial import NegativeBinomial
from gamformula.families.extended.ordered_categorical import OrderedCategorical
from gamformula.families.extended.scaled_t import ScaledT
from gamformula.families.extended.tweedie import Tweedie
from gamformula.families.extended.zero_inflated_poisson import ZeroInflatedPoisson
from gamformula.families.habits import advice_for_name, advice_for_object
from gamformula.families.multi.gamma_ls import GammaLS
from gamformula.families.multi.gaussian_ls import GaussianLS
from gamformula.families.multi.gev import GEV
from gamformula.families.multi.gumbel_ls import GumbelLS
from gamformula.families.multi.hurdle_poisson import HurdlePoisson
from gamformula.families.multi.multinomial import Multinomial
from gamformula.families.multi.multivariate_normal import MultivariateNormal
from gamformula.families.multi.sinh_arcsinh import SinhArcsinh
from gamformula.families.multi.tweedie_ls import TweedieLS
from gamformula.families.survival.cox import CoxPH

_LONGEST_SPELLING = 500
_CALL = re.compile(r"(?:(?:mgcv|stats|MASS)::)?([A-Za-z][\w.]*)(?:\((.*)\))?")
_NAMED = re.compile(r"([A-Za-z][\w.]*)=(.*)")
_CONSTANTS = {"NULL": None, "None": None}


def _signed(theta: Any) -> tuple[Any, bool]:
    """Read mgcv's theta: a positive one is fixed, a negative one is where estimation starts."""
    if theta is None or theta == 0:
        return None, True
    return (abs(theta), theta < 0) if isinstance(theta, float) else (theta, False)


def _nb(theta: Any = None, link: str | None = None) -> Family:
    value, estimated = _signed(theta)
    return NegativeBinomial(value, link, estimated=estimated, extended=True)


def _negbin(theta: Any = None, link: str | None = None) -> Family:
    if not isinstance(theta, float):
        raise GAMError("negbin() needs one value of theta, as in negbin(2.5); nb() estimates it.")
    return NegativeBinomial(theta, link)


def _tw(theta: Any = None, link: str | None = None, a: float = 1.01, b: float = 1.99) -> Family:
    value, estimated = _signed(theta)
    return Tweedie(value, link, limits=(a, b), estimated=estimated, extended=True)


def _betar(theta: Any = None, link: str | None = None, eps: float = DEFAULT_EPS) -> Family:
    value, estimated = _signed(theta)
    return Beta(value, link, eps=eps, estimated=estimated)


def _scat(theta: Any = None, link: str | None = None, min_df: float = 3.0) -> Family:
    if theta is None:
        return ScaledT(link=link, min_df=min_df)
    if not isinstance(theta, tuple) or len(theta) != 2:
        raise GAMError(f"scat() takes theta=c(nu, sigma), not {theta!r}.")
    (nu, nu_is_free), (sigma, sigma_is_free) = map(_signed, theta)
    return ScaledT(nu, sigma, link, min_df=min_df, estimated=nu_is_free or sigma_is_free)


def _ocat(theta: Any = None, link: str | None = None, R: Any = None) -> Family:
    if theta is None:
        return OrderedCategorical(R, link=link)
    gaps, are_free = zip(
        *map(_signed, theta if isinstance(theta, tuple) and theta else [theta]), strict=True
    )
    return OrderedCategorical(R, gaps, link, estimated=any(are_free))


def _cnorm(theta: Any = None, link: str | None = None) -> Family:
    value, estimated = _signed(theta)
    return CensoredNormal(value, link, estimated=estimated)


# Each takes R's arguments, in R's order, with "_" for ".".
_FAMILIES: dict[str, Callable[..., Family]] = {
    "gaussian": Gaussian,
    "binomial": Binomial,
    "poisson": Poisson,
    "Gamma": Gamma,
    "inverse.gaussian": InverseGaussian,
    "quasi": lambda link=None, variance="constant": Quasi(link, variance),
    "quasipoisson": QuasiPoisson,
    "quasibinomial": QuasiBinomial,
    "nb": _nb,
    "negbin": _negbin,
    "tw": _tw,
    "Tweedie": lambda p=None, link=None: Tweedie(p, link),
    "betar": _betar,
    "scat": _scat,
}
_CLASS_NAMES: dict[str, Callable[..., Family]] = {
    "NegativeBinomial": lambda theta=None, link=None: NegativeBinomial(theta, link),
    "Beta": _betar,
    "ScaledT": _scat,
}
# Those that are given by a log density.
_BY_DENSITY: dict[str, Callable[..., BaseFamily]] = {
    "ocat": _ocat,
    "ziP": lambda theta=None, link=None, b=0.0: ZeroInflatedPoisson(theta, link, b),
    "cnorm": _cnorm,
    "cox.ph": CoxPH,
    "gaulss": GaussianLS,
    "gammals": GammaLS,
    "gumbls": GumbelLS,
    "gevlss": GEV,
    "shash": lambda link=None, b=0.01, phiPen=0.001: SinhArcsinh(link, b, phiPen),
    "twlss": lambda link=None, a=1.01, b=1.99: TweedieLS(link, (a, b)),
    "ziplss": HurdlePoisson,
    "multinom": lambda K=None: Multinomial(K),
    "mvn": MultivariateNormal,
}
_UNSUPPORTED = (*("clog", "cpois", "bcg", "cox.pht", "gfam"),)


def resolve_family(
    family: Family | type[Family] | str, context: Mapping[str, Any] | None = None
) -> Family:
    """Return the family that an object, a class or R's spelling stands for.

    Parameters
    ----------
    family : Family, subclass of Family or str
        For example ``Gamma(link="log")``, ``Poisson`` or ``"Tweedie(1.4, link=log)"``.
    context : dict, optional
        The values of names in a string, such as `th` in ``"nb(theta=th)"``.
    """
    found = read_family(family, context)
    if not isinstance(found, Family) or isinstance(found, DensityFamily):
        raise GAMError(
            f"The family {found.name} is not supported here. Use one of {', '.join(_FAMILIES)}."
        )
    return found


def read_family(
    family: BaseFamily | type[BaseFamily] | str, context: Mapping[str, Any] | None = None
) -> BaseFamily:
    """Do as `resolve_family` does, also for the families that are given by a log density."""
    if isinstance(family, BaseFamily):
        return family
    is_class = isinstance(family, type) and issubclass(family, BaseFamily)
    is_builder = hasattr(family, "builds_family")  # such as gamformula.poisson, not yet called
    if (is_class or is_builder) and callable(family) and not inspect.isabstract(family):
        return family()
    is_text = isinstance(family, str) and len(family) <= _LONGEST_SPELLING
    call = _CALL.fullmatch("".join(str(family).split())) if is_text else None
    if not call:
        if advice := advice_for_name(str(family)) if is_text else advice_for_object(family):
            raise GAMError(f"family={family!r:.80} is not one of gamformula's.{advice}")
        raise GAMError(
            f"family={family!r:.80} is not a family. Give one of gamformula's, such as "
            "Gamma(link='log'), or R's spelling as a string, such as 'Gamma(link=log)'."
        )
    name, arguments = call.groups(default="")
    build = family_builder(name)
    if not arguments:  # reading a signature takes longer than most steps of a small fit
        return build()
    matched = _match(name, _split(arguments), list(inspect.signature(build).parameters))
    names = context if isinstance(context, Mapping) else {}
    return build(**{key: _value(text, names) for key, text in matched.items()})


def family_builder(name: str) -> Callable[..., BaseFamily]:
    """Return what builds a family from R's arguments."""
    for known, build in (_FAMILIES | _CLASS_NAMES | _BY_DENSITY).items():
        if _folded(known) == _folded(name):
            return build
    names = [*_FAMILIES, *_BY_DENSITY]
    available = f"The families are {', '.join(names)}."
    if _folded(name) in map(_folded, _UNSUPPORTED):
        raise GAMError(f"mgcv's family {name} is not supported. {available}")
    advice = advice_for_name(name) or suggest(name, names)
    raise GAMError(f"Unknown family {name!r}.{advice} {available}")


def _folded(name: str) -> str:
    return name.replace(".", "").replace("_", "").casefold()


def _split(arguments: str) -> list[str]:
    """Split at the commas that are outside all brackets."""
    pieces, depth = [""], 0
    for character in arguments:
        depth += (character in "([") - (character in ")]")
        if depth < 0:
            break
        if character == "," and not depth:
            pieces.append("")
        else:
            pieces[-1] += character
    if depth:
        raise GAMError(f"The brackets in the family's arguments ({arguments}) do not match.")
    return pieces if arguments else []


def _match(family: str, arguments: list[str], parameters: list[str]) -> dict[str, Any]:
    """Match arguments as R does: by name or its unique beginning, then by position."""
    matched: dict[str, Any] = {}
    positional = []
    takes = f"It takes {', '.join(parameters).replace('_', '.')}."
    for argument in arguments:
        if not (named := _NAMED.fullmatch(argument)):
            positional.append(argument)
            continue
        name = named[1].replace(".", "_")
        candidates = [name] if name in parameters else [p for p in parameters if p.startswith(name)]
        if len(candidates) != 1:
            hint = suggest(named[1], parameters)
            raise GAMError(f"The family {family} has no argument {named[1]!r}. {takes}{hint}")
        if candidates[0] in matched:
            raise GAMError(f"The family {family} is given {named[1]!r} twice.")
        matched[candidates[0]] = named[2]
    free = [name for name in parameters if name not in matched]
    if len(positional) > len(free):
        raise GAMError(f"The family {family} is given too many arguments. {takes}")
    given = zip(free, positional, strict=False)
    return matched | {name: text for name, text in given if text}


def _value(text: str, context: Mapping[str, Any]) -> Any:
    """Read NULL, a number, a ratio, a vector, a name in the context, or a quoted or bare word."""
    if text in _CONSTANTS:
        return _CONSTANTS[text]
    if vector := re.fullmatch(r"(?:c|list)\((.*)\)|\[(.*)\]", text):
        return tuple(_value(item, context) for item in _split(vector[1] or vector[2] or ""))
    if quoted := re.fullmatch(r"""(?:make\.link\()?(["'])(.*)\1\)?""", text):
        return quoted[2]
    given, sign = context.get(text.removeprefix("-")), -1.0 if text.startswith("-") else 1.0
    if isinstance(given, str) and sign > 0:
        return given
    if isinstance(given, Real | list | tuple) or hasattr(given, "dtype"):
        items = np.ravel(np.asarray(given, dtype=object))
        if all(isinstance(item, Real) for item in items):
            numbers = tuple(sign * float(item) for item in items)
            return numbers[0] if len(numbers) == 1 else numbers
    numerator, _, denominator = text.partition("/")
    try:
        return float(numerator.removesuffix("L")) / float(denominator or 1)
    except (ValueError, ZeroDivisionError):
        return text
