"""The words of R's survival package: Surv() and strata()."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from gamformula.formula.calls import Caller, builtin
from gamformula.formula.factors import interaction
from gamformula.formula.values import Value, constant


@builtin("Surv")
def surv(
    call: Caller,
    time: Value,
    time2: Value | None = None,
    event: Value | None = None,
    type_: Value | None = None,
) -> Value:
    *times, status = [value for value in (time, time2, event) if value is not None]
    if not times:  # nobody is censored
        times, status = [time], replace(time, data=time.data * 0 + 1, kind="numeric")
    kind = "right" if len(times) == 1 else "counting"
    if (given := call.string("type", type_, kind)) != kind:
        raise call.misuse(
            f"type={given!r} is not supported with these arguments. Write Surv(time, status) for "
            "right censoring, or Surv(start, stop, status) for late entry."
        )
    columns = [call.numbers(call.column(each)) for each in times]
    columns.append(_events(call, call.column(status)))
    names = ("time", "status") if kind == "right" else ("start", "stop", "status")
    return Value(np.column_stack(columns), "matrix", column_names=names)


def _events(call: Caller, status: Value) -> np.ndarray:
    """Read R's codings: 0 and 1, FALSE and TRUE, or 1 and 2, the second being an event."""
    remedy = "Say which value is the event, as in Surv(time, status == {!r})."
    if status.is_coded:
        example = status.levels[-1] if status.levels else "dead"
        raise call.bad_data(f"the status holds labels, not numbers. {remedy.format(example)}")
    found = np.unique(status.data[~np.isnan(status.data)]).tolist()
    censored = call.learned(lambda: float(2 in found and 0 not in found))
    for value in found:
        if value - censored not in (0, 1):
            raise call.bad_data(
                f"the status has the value {value:g}, but must be 0 for censored and 1 for an "
                f"event, or else 1 and 2. {remedy.format(1)}"
            )
    return status.data - censored


@builtin("strata")
def strata(call: Caller, x: Value, *others: Value) -> Value:
    return interaction(call, x, *others, sep=constant([", "]), lex_order=constant([True]))
