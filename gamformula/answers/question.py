"""What is asked: which quantity to average, and with the covariates set to which values."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from gamformula.answers.survival import survival_target
from gamformula.answers.target import Target, prediction_target
from gamformula.effects.covariates import Axis, Covariates
from gamformula.effects.ranges import numbers_of
from gamformula.errors import GAMError, require_choice, require_flags, require_whole
from gamformula.families.survival.cox import CoxPH
from gamformula.inference.bands import require_level, require_seed
from gamformula.inference.fitted import FittedModel
from gamformula.inference.new_rows import inputs_of, variables_of

_FEW_VALUES = 10  # a number with no more distinct values than this is set to each of them


@dataclass(eq=False)
class Question:
    """A model, and the options that all answers share. See `GAM.marginal_means`."""

    model: FittedModel
    covariates: Covariates
    newdata: Any = None
    by: Any = None
    at: Any = None
    type: Any = None
    time: Any = None
    weights: Any = None
    exclude: Any = ()
    level: float = 0.95
    unconditional: bool = False
    draws: int | None = None
    seed: Any = 0

    def __post_init__(self) -> None:
        if self.type is None:
            self.type = "link" if self.is_cox and self.time is None else "response"
        require_choice("type", self.type, ("response", "link"))
        if self.time is not None and not (self.is_cox and self.type == "response"):
            raise GAMError(
                "time= is for the probability of survival, so it needs a Cox model and "
                "type='response'. To hold a covariate called time, use at={'time': ...}."
            )
        self.level = require_level(self.level)
        require_flags(unconditional=self.unconditional)
        require_seed(self.seed)
        if self.draws is not None:
            self.draws = require_whole("draws", self.draws, 100, 1_000_000)
        if self.at is not None and not isinstance(self.at, Mapping):
            raise GAMError(
                f"at={self.at!r:.60} must be a dict from covariates to values, as in {{'x': 0.5}}."
            )
        self.at = {str(name): values for name, values in (self.at or {}).items()}
        self.by = names_of("by", self.by)

    @property
    def is_cox(self) -> bool:
        """Whether the model is one of proportional hazards."""
        return isinstance(self.model.family, CoxPH)

    @cached_property
    def target(self) -> Target:
        """What is averaged."""
        target = prediction_target(self.model, self.type, self.exclude, self.unconditional)
        if self.is_cox and self.type == "response":
            return survival_target(self.model, target, self.time)
        return target

    def axes(self, focus: Sequence[str]) -> list[Axis]:
        """Return the covariates in `focus` and then those in `at`, with the values that they take.

        One that is still "continuous" has too many values for each to be taken.
        """
        axes = []
        for name in dict.fromkeys([*focus, *self.at]):
            axis = self.used(name)
            if name in self.by:
                raise GAMError(
                    f"by= splits the rows by their own {name}, but every row is set to the same "
                    f"{name} here. Leave it out of by=."
                )
            given = name in self.at
            axes.append(self.covariates.held(axis, self.at[name]) if given else self._few(axis))
        self.covariates.require_free(axis.name for axis in axes)
        return axes

    def used(self, name: str) -> Axis:
        """Return a covariate's axis, refusing one that cannot move the answer."""
        axis, spec = self.covariates.named(name), self.model.spec
        labels = variables_of(self.target.predictor.terms)
        read = inputs_of(spec, [*labels, *spec.roles.offsets])
        if axis.name not in {*labels, *read, spec.arguments.get("offset")}:
            raise GAMError(
                f"No term that is left holds {name}, so it has no bearing on the answer. "
                + ("A stratum matters only with time=. " if self.is_cox else "")
                + "Leave it out, or change exclude=."
            )
        if numbers_of(self.covariates.ranges.typical.get(name, axis.values)).ndim > 1:
            raise GAMError(
                f"{name} is a matrix, so it has no one value to set or vary. Give its values in "
                "newdata, or use predict()."
            )
        return axis

    def _few(self, axis: Axis) -> Axis:
        """Hold a number such as a dose, or a 0 and 1 for treatment, at each value that it has."""
        if axis.role != "continuous":
            return axis
        values, most = np.unique(numbers_of(axis.values)), 2  # quartiles show only an indicator
        if rows := self.model.rows:
            column = numbers_of((rows.frame.columns | rows.frame.inputs)[axis.name])
            values, most = np.unique(column[np.isfinite(column)]), _FEW_VALUES
        elif np.ptp(values) != 1:
            return axis
        return self.covariates.held_at(axis.name, values) if len(values) <= most else axis

    def holding(self, **values: Any) -> Question:
        """Return the question with further covariates in `at`."""
        return replace(self, at=values | self.at)


def names_of(argument: str, given: Any) -> list[str]:
    """Read nothing, one name or a list of names."""
    names = [] if given is None else given if isinstance(given, list | tuple) else [given]
    if not all(isinstance(name, str) for name in names):
        raise GAMError(f"{argument}={given!r:.60} must be a column's name, or a list of names.")
    return list(dict.fromkeys(names))
