"""Links, variances, deviances, likelihoods and their derivatives."""

from gamformula.families.base import Family
from gamformula.families.distributions import Distribution
from gamformula.families.exponential.binomial import Binomial
from gamformula.families.exponential.gamma import Gamma
from gamformula.families.exponential.gaussian import Gaussian
from gamformula.families.exponential.huber import HuberMoments, huber_moments
from gamformula.families.exponential.inverse_gaussian import InverseGaussian
from gamformula.families.exponential.poisson import Poisson
from gamformula.families.exponential.quasi import Quasi, QuasiBinomial, QuasiPoisson
from gamformula.families.extended.beta import Beta
from gamformula.families.extended.censored_normal import CensoredNormal
from gamformula.families.extended.negative_binomial import NegativeBinomial
from gamformula.families.extended.ordered_categorical import OrderedCategorical
from gamformula.families.extended.scaled_t import ScaledT
from gamformula.families.extended.tweedie import Tweedie
from gamformula.families.extended.zero_inflated_poisson import ZeroInflatedPoisson
from gamformula.families.links import Link, resolve_link
from gamformula.families.multi.base import MultiFamily
from gamformula.families.multi.custom import CustomFamily
from gamformula.families.multi.gamma_ls import GammaLS
from gamformula.families.multi.gaussian_ls import GaussianLS
from gamformula.families.multi.gev import GEV
from gamformula.families.multi.gumbel_ls import GumbelLS
from gamformula.families.multi.hurdle_poisson import HurdlePoisson
from gamformula.families.multi.multinomial import Multinomial
from gamformula.families.multi.multivariate_normal import MultivariateNormal
from gamformula.families.multi.sinh_arcsinh import SinhArcsinh
from gamformula.families.multi.tweedie_ls import TweedieLS
from gamformula.families.spelling import resolve_family
from gamformula.families.survival.cox import CoxPH

__all__ = [
    "GEV",
    "Beta",
    "Binomial",
    "CensoredNormal",
    "CoxPH",
    "CustomFamily",
    "Distribution",
    "Family",
    "Gamma",
    "GammaLS",
    "Gaussian",
    "GaussianLS",
    "GumbelLS",
    "HuberMoments",
    "HurdlePoisson",
    "InverseGaussian",
    "Link",
    "MultiFamily",
    "Multinomial",
    "MultivariateNormal",
    "NegativeBinomial",
    "OrderedCategorical",
    "Poisson",
    "Quasi",
    "QuasiBinomial",
    "QuasiPoisson",
    "ScaledT",
    "SinhArcsinh",
    "Tweedie",
    "TweedieLS",
    "ZeroInflatedPoisson",
    "huber_moments",
    "resolve_family",
    "resolve_link",
]
