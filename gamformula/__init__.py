"""Generalized additive models with mgcv's formulas and mgcv's numbers."""

from gamformula import families as _families
from gamformula._core.keywords import guard_classes as _guard_classes
from gamformula._core.version import __version__ as __version__
from gamformula.api import backfit, gam
from gamformula.api_bam import bam
from gamformula.api_gamm import gamm
from gamformula.api_quantile import qgam
from gamformula.backfitting.local_scoring import BackfitConvergence
from gamformula.datasets import load_dataset
from gamformula.design.terms import Term, TermList
from gamformula.errors import (
    ConvergenceWarning,
    DataError,
    DataWarning,
    FitError,
    FormulaError,
    GAMError,
    GAMWarning,
)
from gamformula.families import (
    GEV,
    Beta,
    Binomial,
    CensoredNormal,
    CoxPH,
    CustomFamily,
    Family,
    Gamma,
    GammaLS,
    Gaussian,
    GaussianLS,
    GumbelLS,
    HurdlePoisson,
    InverseGaussian,
    Multinomial,
    MultivariateNormal,
    NegativeBinomial,
    OrderedCategorical,
    Poisson,
    Quasi,
    QuasiBinomial,
    QuasiPoisson,
    ScaledT,
    SinhArcsinh,
    Tweedie,
    TweedieLS,
    ZeroInflatedPoisson,
)
from gamformula.fit.control import Control
from gamformula.fit.method import KFold
from gamformula.fit.result import Convergence
from gamformula.fit.robust.equation import Huber
from gamformula.functions import anova, compare, plot, predict, summary
from gamformula.model.backfitted import Backfitted
from gamformula.model.cox import CoxGAM
from gamformula.model.gam import GAM
from gamformula.model.loading import load_model
from gamformula.model.mixed import GAMM
from gamformula.model.quantile import QuantileGAM
from gamformula.model.quantile_set import QuantileSet
from gamformula.report.anova import DevianceAnova, TermAnova
from gamformula.report.check import Check
from gamformula.report.quantile_check import QuantileCheck
from gamformula.report.summary import Summary
from gamformula.smooths import Basis, Penalty, SmoothSpec, register_basis

__all__ = [
    "GAM",
    "GAMM",
    "GEV",
    "BackfitConvergence",
    "Backfitted",
    "Basis",
    "Beta",
    "Binomial",
    "CensoredNormal",
    "Check",
    "Control",
    "Convergence",
    "ConvergenceWarning",
    "CoxGAM",
    "CoxPH",
    "CustomFamily",
    "DataError",
    "DataWarning",
    "DevianceAnova",
    "Family",
    "FitError",
    "FormulaError",
    "GAMError",
    "GAMWarning",
    "Gamma",
    "GammaLS",
    "Gaussian",
    "GaussianLS",
    "GumbelLS",
    "Huber",
    "HurdlePoisson",
    "InverseGaussian",
    "KFold",
    "Multinomial",
    "MultivariateNormal",
    "NegativeBinomial",
    "OrderedCategorical",
    "Penalty",
    "Poisson",
    "QuantileCheck",
    "QuantileGAM",
    "QuantileSet",
    "Quasi",
    "QuasiBinomial",
    "QuasiPoisson",
    "ScaledT",
    "SinhArcsinh",
    "SmoothSpec",
    "Summary",
    "Term",
    "TermAnova",
    "TermList",
    "Tweedie",
    "TweedieLS",
    "ZeroInflatedPoisson",
    "anova",
    "backfit",
    "bam",
    "compare",
    "gam",
    "gamm",
    "load_dataset",
    "load_model",
    "plot",
    "predict",
    "qgam",
    "register_basis",
    "summary",
]

# The fitter calls the methods of families and bases on every block, so those stay bare.
_guard_classes(
    [*(globals()[name] for name in __all__), *_families.Link.__subclasses__()],
    except_methods_of=(_families.base.BaseFamily, _families.Link, Basis, Penalty, SmoothSpec),
)
