"""What a fit leaves behind: plain arrays in the model's own coefficients."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass

from gamformula._core.arrays import Array
from gamformula.families import Family
from gamformula.fit.grouped.posterior import GroupedPosterior
from gamformula.fit.posterior import Posterior
from gamformula.fit.statistics import Statistics


@dataclass(frozen=True, eq=False)
class OtherMinimum:
    """A second minimum of the criterion, nearly as low as the fit's, with a visibly different fit.

    Attributes
    ----------
    sp : numpy.ndarray
        Its smoothing parameters, in the order of the model's own.
    score : float
        The criterion there.
    distance : float
        The largest change of a row's linear predictor, in its standard errors.
    """

    sp: Array
    score: float
    distance: float


@dataclass(frozen=True, eq=False)
class Convergence:
    """How the two loops of a fit ended.

    Attributes
    ----------
    converged : bool
        Whether both loops met their tests.
    reason : str
        Why the fit stopped.
    iterations : int
        Steps of the search for the smoothing parameters.
    gradient, hessian : numpy.ndarray
        The criterion's derivatives by the estimated log smoothing parameters, then by the
        family's parameters and the log scale where those are searched. `hessian` is empty for
        cross-validation.
    trace : tuple of float
        The criterion at each step of that search.
    pirls_iterations : int
        Steps of the last P-IRLS run, which starts from the run before it.
    pirls_trace : tuple of float
        The penalized deviance at each of those steps.
    other_minimum : OtherMinimum or None
        A second minimum that the search came upon, if it is nearly as low and its fit is visibly
        different. It has ``sp``, ``score`` and ``distance``.
    """

    converged: bool
    reason: str
    iterations: int
    gradient: Array
    hessian: Array
    trace: tuple[float, ...]
    pirls_iterations: int
    pirls_trace: tuple[float, ...]
    other_minimum: OtherMinimum | None = None


@dataclass(frozen=True, eq=False)
class Fit:
    """The estimates of one model."""

    coef: Array
    family: Family  # with its own parameters as estimated
    sp: Array  # one for each penalty
    method: str
    score: float
    posterior: Posterior | GroupedPosterior
    statistics: Statistics
    convergence: Convergence
    rank: int
    aliased: tuple[int, ...]  # a column for each direction that could not be estimated
    estimated: Array  # penalties by estimated smoothing parameters: 1 where one sets the other
    coef_slopes: Array  # d coef by each searched variable but the scale
    _: KW_ONLY
    # Columns n, such that a row x of the model matrix with |x n| > 1 cannot be estimated.
    null_directions: Array | None = None
    # The labels of terms whose shapes bind: everywhere, or over a part of the range.
    flat: tuple[str, ...] = ()
    held_back: tuple[str, ...] = ()
