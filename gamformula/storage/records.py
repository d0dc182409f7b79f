"""The only classes of ours that a file can hold. `model/saving.py` has the models' own records.

A class also stores the fields of its recorded base classes. docs/saving.md says what to do when a
class changes.
"""

from __future__ import annotations

import dataclasses

from gamformula import families
from gamformula.algebra import arrow
from gamformula.backfitting import curves, local_scoring
from gamformula.backfitting import result as backfit
from gamformula.backfitting.problem import BackfitSettings
from gamformula.backfitting.recipes import Recipe
from gamformula.backfitting.smoothers.custom import CustomFit
from gamformula.design import parametric, penalties, smooth_columns, term_options, terms
from gamformula.effects.ranges import Ranges
from gamformula.families import links
from gamformula.families.extended.log_f import ExtendedLogF
from gamformula.families.extended.zero_inflated_poisson import ZeroInflatedLink
from gamformula.families.survival.baseline import Baseline
from gamformula.fit import control, method, result, stages, statistics
from gamformula.fit.autocorrelation.estimate import CorrelatedFit
from gamformula.fit.autocorrelation.process import AR1
from gamformula.fit.grouped.posterior import GroupedPosterior
from gamformula.fit.neighbourhoods import Neighbourhoods, Sets
from gamformula.fit.posterior import Posterior
from gamformula.fit.robust.equation import Equation, Huber
from gamformula.fit.robust.estimate import RobustFit
from gamformula.formula import syntax, transforms
from gamformula.formula import terms as formula
from gamformula.formula.hazards import HazardFormula
from gamformula.frame import frame, reading, rows, spec
from gamformula.smooths import anova_tensor, basis, kernels, piecewise, tensor
from gamformula.smooths.bases import BUILT_IN, gp, mrf, sos
from gamformula.smooths.shapes import ShapedSpline
from gamformula.smooths.spatial import mesh
from gamformula.sources.memory import MemorySource
from gamformula.sources.series import Series
from gamformula.storage.probes import Probe
from gamformula.storage.record import Record

#: The name of the record of a user's dataclass.
OWN = "own"

RECORDS: dict[type, Record] = {
    # The formula
    formula.Formula: Record(
        "formula",
        "text response intercept parametric smooths offsets variables members predictors suffix",
    ),
    HazardFormula: Record("formula.hazard", "strata"),
    formula.ParametricTerm: Record("formula.parametric", "label variables"),
    formula.SmoothCall: Record("formula.smooth", "function label covariates by options bar"),
    syntax.Call: Record("syntax.call", "function arguments keywords"),
    syntax.Keyword: Record("syntax.keyword", "label"),
    syntax.Literal: Record("syntax.literal", "value"),
    syntax.Name: Record("syntax.name", "name"),
    transforms.Polynomials: Record("state.polynomials", "center spread shifts norms"),
    transforms.Scaling: Record("state.scaling", "center scale"),
    # The data
    spec.FrameSpec: Record(
        "data.spec",
        "variables roles inputs states constants functions arguments na_action",
        code="functions",
    ),
    reading.Input: Record(
        "data.input", "name kind ordered timezone discrete legacy width", absent={"legacy": True}
    ),
    frame.Variable: Record(
        "data.variable", "label kind expression inputs levels ordered contrast column_names filler"
    ),
    rows.Roles: Record("data.roles", "response columns offsets"),
    frame.Factor: Record("data.factor", "codes levels ordered"),
    frame.Frame: Record(
        "data.frame",
        "columns response weights offset index nrows n_dropped inputs complete kept whole_index",
    ),
    MemorySource: Record("data.rows", "frame"),
    Ranges: Record("data.ranges", "typical quartiles level_values"),
    Probe: Record("probe", "row exclude answers"),
    # The design
    terms.Design: Record("design", "terms sp_names"),
    terms.Term: Record(
        "design.term", "part start constraint blocks penalty_scales fully_penalized predictors"
    ),
    parametric.ParametricColumns: Record(
        "design.parametric", "label variables names codings contrasts"
    ),
    smooth_columns.SmoothColumns: Record(
        "design.smooth", "label call covariates by level basis options centre largest_row_sum"
    ),
    term_options.TermOptions: Record("design.options", "id sp df pc"),
    penalties.PenaltyBlock: Record(
        "design.penalty", "start root parameter fixed target_edf minimum"
    ),
    # Bases. One in BUILT_IN needs a line only if it has fields of its own.
    basis.Basis: Record(
        "basis", "penalties size name knots period centred rescaled accepts_unseen"
    ),
    basis.FunctionBasis: Record("basis.functions", "functions"),
    **{cls: Record(f"basis.{name}") for name, cls in BUILT_IN.items()},
    BUILT_IN["re"]: Record("basis.re", "level_counts"),
    BUILT_IN["fs"]: Record("basis.fs", "curve transform factor_axis"),
    BUILT_IN["sz"]: Record("basis.sz", "curve level_counts clusters"),
    BUILT_IN["ad"]: Record("basis.ad", "spline"),
    BUILT_IN["mrf"]: Record("basis.mrf", "polygons clusters"),
    mrf.LowRankField: Record("basis.mrf.low_rank", "patterns"),
    BUILT_IN["sos"]: Record("basis.sos", "functions latitude"),
    BUILT_IN["so"]: Record("basis.so", "films scales"),
    mesh.Films: Record("soap.films", "mesh boundary nodes"),
    mesh.Mesh: Record("soap.mesh", "loops origin step numbers loop along"),
    sos.SphericalKernel: Record("kernel.spherical", "m"),
    tensor.TensorProduct: Record("basis.tensor", "margins"),
    ShapedSpline: Record("basis.shaped", "shape positive constant"),
    anova_tensor.AnovaTensor: Record("basis.t2", "products components"),
    tensor.Margin: Record("basis.margin", "basis transform"),
    basis.Penalty: Record("basis.penalty", "matrix rank log_factor"),
    piecewise.Piecewise: Record("functions.piecewise", "breaks coefficients periodic"),
    kernels.KernelExpansion: Record(
        "functions.kernels", "kernel origin unit centres weights exponents polynomials"
    ),
    kernels.Polyharmonic: Record("kernel.polyharmonic", "power unit"),
    gp.Correlation: Record("kernel.correlation", "kind reach power"),
    # Families and links
    families.Family: Record("family", "link"),
    families.Beta: Record("family.beta", "theta eps estimated"),
    families.Binomial: Record("family.binomial"),
    families.Gamma: Record("family.gamma"),
    families.Gaussian: Record("family.gaussian"),
    families.InverseGaussian: Record("family.inverse_gaussian"),
    families.NegativeBinomial: Record("family.negative_binomial", "theta estimated extended"),
    families.Poisson: Record("family.poisson"),
    families.Quasi: Record("family.quasi", "variance_name"),
    families.QuasiBinomial: Record("family.quasibinomial"),
    families.QuasiPoisson: Record("family.quasipoisson"),
    families.ScaledT: Record("family.scaled_t", "nu sigma min_df estimated"),
    families.Tweedie: Record("family.tweedie", "p limits estimated extended"),
    families.CensoredNormal: Record("family.censored_normal", "theta estimated"),
    families.OrderedCategorical: Record("family.ordered", "r theta estimated categories"),
    families.ZeroInflatedPoisson: Record("family.zero_inflated_poisson", "theta b estimated"),
    ExtendedLogF: Record("family.elf", "qu sigma bandwidth shift"),
    families.CustomFamily: Record(
        "family.custom", "label named_links function_names functions", code="functions"
    ),
    families.CoxPH: Record("family.cox_ph", "baseline runaways"),
    Baseline: Record("family.baseline", "times strata deaths log_totals means ends"),
    families.GammaLS: Record("family.gamma_ls", "link b"),
    families.GaussianLS: Record("family.gaussian_ls", "link b"),
    families.GEV: Record("family.gev", "link"),
    families.GumbelLS: Record("family.gumbel_ls", "link b"),
    families.HurdlePoisson: Record("family.hurdle_poisson", "link"),
    families.Multinomial: Record("family.multinomial", "k categories"),
    families.MultivariateNormal: Record("family.multivariate_normal", "d responses"),
    families.SinhArcsinh: Record("family.sinh_arcsinh", "link b phi_pen"),
    families.TweedieLS: Record("family.tweedie_ls", "link limits"),
    ZeroInflatedLink: Record("link.zero_inflated", "intercept slope"),
    links.Cauchit: Record("link.cauchit"),
    links.Cloglog: Record("link.cloglog"),
    links.Identity: Record("link.identity"),
    links.Inverse: Record("link.inverse"),
    links.Log: Record("link.log"),
    links.Logit: Record("link.logit"),
    links.Power: Record("link.power", "exponent"),
    links.Probit: Record("link.probit"),
    # The fit
    control.Control: Record(
        "control",
        "max_iterations tolerance max_pirls_iterations pirls_tolerance cache_bytes max_bytes "
        "threads",
    ),
    statistics.Statistics: Record(
        "statistics",
        "nobs edf deviance null_deviance scale scale_known criterion_scale loglik r_squared_adj "
        "n_at_boundary is_exact predictors_at_boundary",
    ),
    stages.Settings: Record("gam.settings", "family method control robust process"),
    method.Method: Record("gam.method", "name gamma scale alias neighbourhoods"),
    method.KFold: Record("gam.kfold", "k seed"),
    result.Fit: Record(
        "gam.fit",
        "coef family sp method score posterior statistics convergence rank aliased estimated "
        "coef_slopes null_directions flat held_back",
    ),
    Posterior: Record("gam.posterior", "root score_variance gram_root edf edf1"),
    GroupedPosterior: Record("gam.grouped_posterior", "root gram change edf edf1"),
    arrow.Pattern: Record("arrow.pattern", "shared slots"),
    arrow.Arrow: Record("arrow", "pattern corner border blocks"),
    arrow.BlockTriangular: Record("arrow.triangular", "rows columns corner border blocks"),
    result.Convergence: Record(
        "gam.convergence",
        "converged reason iterations gradient hessian trace pirls_iterations pirls_trace "
        "other_minimum",
    ),
    result.OtherMinimum: Record("gam.other_minimum", "sp score distance"),
    Neighbourhoods: Record("ncv.neighbourhoods", "dropped predicted"),
    Sets: Record("ncv.sets", "rows sizes"),
    Series: Record("ar1.series", "breaks gaps order step is_signed"),
    AR1: Record("ar1.process", "series correlation factors"),
    CorrelatedFit: Record("ar1.fit", "correlation working_deviance limits nearby"),
    Huber: Record("robust.huber", "c"),
    Equation: Record("robust.equation", "family c scale repeats"),
    RobustFit: Record(
        "robust.fit",
        "equation information_root variance_ratio n_down_weighted n_low_weight is_tied",
    ),
    # Backfitting
    BackfitSettings: Record("backfit.settings", "family recipes known_scale huber_c"),
    Recipe: Record("backfit.recipe", "label covariates df sp span degree custom", code="custom"),
    backfit.Backfit: Record(
        "backfit.fit",
        "coef smooths statistics score convergence aliased has_linear_bands robust null_directions",
    ),
    backfit.Clipping: Record("backfit.clipping", "equation n_down_weighted"),
    backfit.TermFit: Record("backfit.term", "sp edf nonlinear_df chi_square is_aliased=n_aliased"),
    local_scoring.BackfitConvergence: Record(
        "backfit.convergence", "converged reason iterations sweeps trace"
    ),
    backfit.Loadings: Record("backfit.errors", "values bases"),
    backfit.FittedBasis: Record("backfit.basis", "functions means"),
    curves.Component: Record("backfit.component", "monomials coef smoothed"),
    curves.Monomials: Record("backfit.monomials", "centres spans degree"),
    curves.Curve: Record("backfit.curve", "pieces values"),
    curves.CubicPieces: Record("backfit.cubic", "knots"),
    curves.Grid: Record("backfit.grid", "axes"),
    CustomFit: Record("backfit.custom", "label smoother x y weights", code="smoother"),
}


def inherited_record(cls: type) -> Record:
    """Return a class's record with those of its base classes. A user's class has only the last."""
    record = RECORDS.get(cls, Record(OWN))
    for base in cls.__mro__[1:]:
        if base in RECORDS:
            record = record.extending(RECORDS[base])
    return record


def record_of(cls: type) -> Record:
    """Return the whole record of a class. A user's own fields go by their names."""
    record = inherited_record(cls)
    if cls in RECORDS:
        return record
    own = [f.name for f in dataclasses.fields(cls) if f.name not in record.attributes.values()]
    return Record(OWN, " ".join(own)).extending(record)
