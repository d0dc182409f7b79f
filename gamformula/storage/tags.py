"""The only classes that a file can hold, under tags that stay when a class is renamed or moved.

Their fields are stored by name, less any leading underscore. tests/storage/kept/ has the schema of
each format version; `migrations` says what to do when one has to change.
"""

from __future__ import annotations

from gamformula import engine, families
from gamformula.backfitting import curves, scoring
from gamformula.backfitting import result as backfit_result
from gamformula.backfitting import setup as backfit_setup
from gamformula.backfitting.smoothers import custom
from gamformula.design import parametric, penalties, smooth_columns, term_options, terms
from gamformula.effects.outline import Outline
from gamformula.families import links
from gamformula.fit import control, cross_validation, method, result, statistics
from gamformula.fit.robust.equation import Equation, Huber
from gamformula.fit.robust.estimate import RobustFit
from gamformula.formula import syntax, transforms
from gamformula.formula import terms as formula_terms
from gamformula.frame import frame, reading, rows, spec
from gamformula.model import backfitted
from gamformula.model.gam import GAM
from gamformula.model.robust import RobustGAM
from gamformula.smooths import basis, kernels, piecewise, tensor
from gamformula.smooths.bases import BUILT_IN, gp
from gamformula.sources.memory import MemorySource

CLASSES: dict[str, type] = {
    "formula": formula_terms.Formula,
    "formula.parametric": formula_terms.ParametricTerm,
    "formula.smooth": formula_terms.SmoothCall,
    "syntax.call": syntax.Call,
    "syntax.keyword": syntax.Keyword,
    "syntax.literal": syntax.Literal,
    "syntax.name": syntax.Name,
    "state.polynomials": transforms.Polynomials,
    "state.scaling": transforms.Scaling,
    "data.spec": spec.FrameSpec,
    "data.input": reading.Input,
    "data.variable": frame.Variable,
    "data.roles": rows.Roles,
    "data.factor": frame.Factor,
    "data.frame": frame.Frame,
    "data.rows": MemorySource,
    "data.outline": Outline,
    "design": terms.Design,
    "design.term": terms.Term,
    "design.parametric": parametric.ParametricColumns,
    "design.smooth": smooth_columns.SmoothColumns,
    "design.options": term_options.TermOptions,
    "design.penalty": penalties.PenaltyBlock,
    **{f"basis.{name}": cls for name, cls in BUILT_IN.items()},
    "basis.tensor": tensor.TensorProduct,
    "basis.margin": tensor.Margin,
    "basis.penalty": basis.Penalty,
    "functions.piecewise": piecewise.Piecewise,
    "functions.kernels": kernels.KernelExpansion,
    "kernel.polyharmonic": kernels.Polyharmonic,
    "kernel.correlation": gp.Correlation,
    "family.beta": families.Beta,
    "family.binomial": families.Binomial,
    "family.gamma": families.Gamma,
    "family.gaussian": families.Gaussian,
    "family.inverse_gaussian": families.InverseGaussian,
    "family.negative_binomial": families.NegativeBinomial,
    "family.poisson": families.Poisson,
    "family.quasi": families.Quasi,
    "family.quasibinomial": families.QuasiBinomial,
    "family.quasipoisson": families.QuasiPoisson,
    "family.scaled_t": families.ScaledT,
    "family.tweedie": families.Tweedie,
    "link.cauchit": links.Cauchit,
    "link.cloglog": links.Cloglog,
    "link.identity": links.Identity,
    "link.inverse": links.Inverse,
    "link.log": links.Log,
    "link.logit": links.Logit,
    "link.power": links.Power,
    "link.probit": links.Probit,
    "control": control.Control,
    "statistics": statistics.Statistics,
    "gam": GAM,
    "gam.settings": engine.Settings,
    "gam.method": method.Method,
    "gam.kfold": cross_validation.KFold,
    "gam.fit": result.Fit,
    "gam.posterior": result.Posterior,
    "gam.convergence": result.Convergence,
    "robust": RobustGAM,
    "robust.huber": Huber,
    "robust.equation": Equation,
    "robust.fit": RobustFit,
    "backfit": backfitted.Backfitted,
    "backfit.settings": backfit_setup.BackfitSettings,
    "backfit.recipe": backfit_result.Recipe,
    "backfit.fit": backfit_result.Backfit,
    "backfit.clipping": backfit_result.Clipping,
    "backfit.term": backfit_result.TermFit,
    "backfit.convergence": scoring.BackfitConvergence,
    "backfit.expansion": backfit_result.Loadings,
    "backfit.basis": backfit_result.FittedBasis,
    "backfit.component": curves.Component,
    "backfit.monomials": curves.Monomials,
    "backfit.curve": curves.Curve,
    "backfit.cubic": curves.CubicPieces,
    "backfit.grid": curves.Grid,
    "backfit.custom": custom.CustomFit,
}

#: The tags and fields that hold the user's functions: a dict of them, or one beside a term's label.
FUNCTION_FIELDS = {
    ("data.spec", "functions"),
    ("backfit.recipe", "custom"),
    ("backfit.custom", "smoother"),
}
