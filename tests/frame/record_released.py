"""Writes kept/ when it is run with release 0.1.0, whose labels followed the dtype."""

import json
from decimal import Decimal
from pathlib import Path

import numpy as np
import pandas as pd

from gamformula import gam

FORMULA = (
    "y ~ factor(dose) + I(size > 0.2) + grade + price + visit + factor(start) + "
    "I(t >= '2024-03-03') + factor(as.Date(t) == '2024-03-02') + pmax(t, as.Date('2024-03-02'))"
)


def table():
    random = np.random.RandomState(1)
    times = pd.date_range("2024-03-01", periods=72, freq="h", tz="America/New_York")

    def draw(values):
        return pd.Series(values).sample(72, replace=True, random_state=random).array

    return pd.DataFrame(
        {
            "y": random.normal(size=72),
            "t": times,
            "dose": draw(np.float32([0.1, 0.2])),
            "size": draw(np.float32([0.1, 0.2, 0.3])),
            "grade": pd.Categorical(draw(np.float32([0.3, 0.7]))),
            "price": pd.Categorical(draw([Decimal("1.50"), Decimal("2.00")])),
            "visit": pd.Categorical(draw(times[::36])),
            "start": draw(times[::24]),
        }
    )


if __name__ == "__main__":
    kept, model = Path(__file__).with_name("kept"), gam(FORMULA, table())
    model.save(kept / "labels.gam", data=False)
    (kept / "labels.json").write_text(json.dumps(model.predict(table()).tolist()))
