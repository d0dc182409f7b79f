import numpy as np
import pandas as pd
import pytest

from gamformula.formula import parse_formula
from gamformula.frame import as_pandas, learn_frame


@pytest.fixture
def data():
    return pd.DataFrame(
        {
            "y": [0.5, 1.5, 1.0, 3.0, 2.5, 4.0],
            "x": [1.0, 2.0, 3.0, 5.0, 8.0, 13.0],
            "g": ["b", "a", "C", "b", "a", "C"],
            "w": np.arange(1.0, 7.0),
        }
    )


@pytest.fixture(scope="session")
def learn():
    def learn(text, data, **arguments):
        formula = parse_formula(text, as_pandas(data).columns, arguments.get("context"))
        return learn_frame(formula, data, group_bases=("re", "fs"), **arguments)

    return learn
