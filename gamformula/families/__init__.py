"""Links, variances, deviances, likelihoods and their derivatives."""

from gamformula.families.base import Family
from gamformula.families.exponential.binomial import Binomial
from gamformula.families.exponential.gamma import Gamma
from gamformula.families.exponential.gaussian import Gaussian
from gamformula.families.exponential.huber import HuberMoments, huber_moments
from gamformula.families.exponential.inverse_gaussian import InverseGaussian
from gamformula.families.exponential.poisson import Poisson
from gamformula.families.exponential.quasi import Quasi, QuasiBinomial, QuasiPoisson
from gamformula.families.extended.beta import Beta
from gamformula.families.extended.negative_binomial import NegativeBinomial
from gamformula.families.extended.scaled_t import ScaledT
from gamformula.families.extended.tweedie import Tweedie
from gamformula.families.links import Link, resolve_link
from gamformula.families.spelling import resolve_family

__all__ = [
    "Beta",
    "Binomial",
    "Family",
    "Gamma",
    "Gaussian",
    "HuberMoments",
    "InverseGaussian",
    "Link",
    "NegativeBinomial",
    "Poisson",
    "Quasi",
    "QuasiBinomial",
    "QuasiPoisson",
    "ScaledT",
    "Tweedie",
    "huber_moments",
    "resolve_family",
    "resolve_link",
]
