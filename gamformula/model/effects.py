"""Effects, derivatives and differences of terms, as tidy frames."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import pandas as pd

from gamformula._core.keywords import refusing_unknown
from gamformula.design.terms import Term
from gamformula.effects.grid import Grid, own_grid, require_at, spaced
from gamformula.effects.quantities import Values
from gamformula.effects.selection import one_term
from gamformula.errors import GAMError
from gamformula.frame import Table, as_table
from gamformula.model.outlined import Outlined, Request
from gamformula.model.prediction import BAND

_POINTS = (100, 40, 15, 8, 4)  # on each axis, by the number of continuous covariates


class Effects(Outlined):
    """Effects, derivatives and differences of terms, as tidy frames."""

    @refusing_unknown()
    def partial_effects(
        self,
        term: str | int | Term,
        newdata: Any = None,
        *,
        type: str = "link",
        n: int | None = None,
        at: Mapping[str, Any] | None = None,
        raw: bool = True,
        level: float = 0.95,
        simultaneous: bool = False,
        unconditional: bool = False,
        seed: Any = 0,
    ) -> pd.DataFrame:
        """Evaluate a term along its covariates, with a confidence band.

        Parameters
        ----------
        term : str, int or Term
            A label such as ``"s(x)"``, or a position in `terms`. ``"s(x):g"`` stands for every
            level of a by-smooth.
        newdata : DataFrame or dict, optional
            Your own grid. A factor that it leaves out runs through its levels.
        type : {"link", "response"}
            ``"link"`` is the term alone, as in ``predict(type="terms")``, with a numeric
            by-variable at 1. ``"response"`` is the predicted mean, with the other covariates at
            their median or commonest level, and other factors' random effects at zero. An
            offset that was given as an array is left out.
        n : int, optional
            The number of evenly spaced points along each covariate: by default 100 for one
            covariate, 40 for two and 15 for three.
        at : dict, optional
            For some covariates, the value or values at which to hold them.
        raw : bool
            Whether the grid of ``s(log(x))`` runs along ``x``, or else along ``log(x)``.
        level : float
            The coverage of the band.
        simultaneous : bool
            Whether the band covers all rows of the result at once, and not each by itself.
        unconditional : bool
            Allow for the uncertainty of the smoothing parameters. It needs REML or ML.
        seed : int, numpy.random.Generator or None
            Seeds the simulation behind a simultaneous band.

        Returns
        -------
        pandas.DataFrame
            The covariates, then ``fit``, ``se``, ``lower`` and ``upper``.

        Examples
        --------
        >>> from gamformula import gam, load_dataset
        >>> model = gam("accel ~ s(times, k=20)", data=load_dataset("mcycle"))
        >>> list(model.partial_effects("s(times)").columns)
        ['times', 'fit', 'se', 'lower', 'upper']
        """
        asked = Request(type, level, simultaneous, unconditional, seed, n)
        table, at = _table(newdata, n), require_at(at)
        terms = one_term(self._terms, term)
        axes = self._axes(terms, raw, [*at, *self._supplied(table)], asked)
        return self._tidy(Values(terms, axes), table, at, asked)

    @refusing_unknown()
    def derivatives(
        self,
        term: str | int | Term,
        newdata: Any = None,
        *,
        order: int = 1,
        wrt: str | None = None,
        type: str = "link",
        n: int | None = None,
        at: Mapping[str, Any] | None = None,
        raw: bool = True,
        level: float = 0.95,
        simultaneous: bool = False,
        unconditional: bool = False,
        seed: Any = 0,
    ) -> pd.DataFrame:
        """Differentiate what `partial_effects` returns, with a confidence band.

        Derivatives are analytic where the basis has them, and finite differences elsewhere. The
        errors include those of the arithmetic. For a date or a duration they are per day.

        Parameters
        ----------
        term, newdata, type, n, at, raw, level, simultaneous, unconditional, seed
            As for `partial_effects`.
        order : {1, 2}
            The first or the second derivative.
        wrt : str, optional
            The covariate to differentiate by, if the term has several.

        Returns
        -------
        pandas.DataFrame
            The covariates, then ``fit``, ``se``, ``lower`` and ``upper``.
        """
        asked = Request(type, level, simultaneous, unconditional, seed, n)
        table, at = _table(newdata, n), require_at(at)
        quantity = self._derivative(term, wrt, order, raw, [*at, *self._supplied(table)], asked)
        return self._tidy(quantity, table, at, asked)

    @refusing_unknown()
    def difference(
        self,
        term: str | int | Term,
        a: Any,
        b: Any,
        newdata: Any = None,
        *,
        main_effect: bool = True,
        type: str = "link",
        n: int | None = None,
        at: Mapping[str, Any] | None = None,
        raw: bool = True,
        level: float = 0.95,
        simultaneous: bool = False,
        unconditional: bool = False,
        seed: Any = 0,
    ) -> pd.DataFrame:
        """Return a smooth at level `a` of its factor less the smooth at level `b`, with a band.

        Parameters
        ----------
        term : str, int or Term
            A term with a factor, such as ``"s(x):g"`` for ``s(x, by=g)``, or an ``fs`` smooth.
        a, b
            Two levels of the factor.
        main_effect : bool
            Whether to include every other term that holds the factor, such as ``g``, ``g:z`` or
            ``s(g, bs="re")``, so that the result is the difference of two predictions. By-smooths
            are centred, so without those terms only their shapes are compared.
        newdata, type, n, at, raw, level, simultaneous, unconditional, seed
            As for `partial_effects`. ``type="response"`` is the difference of predicted means.

        Returns
        -------
        pandas.DataFrame
            The other covariates, then ``fit``, ``se``, ``lower`` and ``upper``.
        """
        asked = Request(type, level, simultaneous, unconditional, seed, n)
        table, at = _table(newdata, n), require_at(at)
        given = [*at, *self._supplied(table)]
        quantity, asked = self._difference(term, (a, b), main_effect, raw, given, asked)
        return self._tidy(quantity, table, at, asked)

    def _supplied(self, table: pd.DataFrame | None) -> list[str]:
        """List the covariates in the user's grid; ``log(x)`` counts only if x is not there."""
        columns = [] if table is None else [str(name) for name in table.columns]
        inputs = [name for name in self._covariates.outline.typical if name in columns]
        computed = [
            variable.label
            for variable in map(self._spec.variables.__getitem__, self._spec.roles.columns)
            if variable.label in columns
            and variable.kind != "matrix"
            and not set(variable.inputs) <= set(inputs)
        ]
        return [*inputs, *computed]

    def _tidy(
        self,
        quantity: Values,
        table: pd.DataFrame | None,
        at: dict[str, Any],
        asked: Request,
    ) -> pd.DataFrame:
        axes = self._held(quantity, at, asked)
        if table is None:
            grid = Grid.crossing(spaced(axes, asked.n, _POINTS))
        else:
            own = [axis.name for axis in quantity.axes]
            names = [name for name in self._supplied(table) if name not in at]
            names = [k for k in names if k in own or (asked.whole and k not in quantity.names)]
            grid = own_grid(self._covariates, axes, table, names)
        evaluator = self._evaluator(quantity.terms, [*quantity.names, *grid.columns], asked)
        band = quantity.on(grid, evaluator)
        # A covariate called "fit" keeps its name, in R's quotes.
        result = self._covariates.table(grid.columns).rename(columns={b: f"`{b}`" for b in BAND})
        return result.assign(**band._asdict()).set_axis(grid.index)


def _table(newdata: Any, n: int | None) -> Table | None:
    if newdata is not None and n is not None:
        raise GAMError("n= sizes the default grid, so it cannot go with newdata.")
    return None if newdata is None else as_table(newdata)
