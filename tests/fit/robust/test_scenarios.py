"""The documented scenarios keep their errors, on a seed that the documentation does not use."""

import runpy
from pathlib import Path

import pytest

EXAMPLE = Path(__file__).parents[3] / "docs" / "examples" / "robust.py"


@pytest.mark.parametrize(
    ("scenario", "ratio", "limit"),
    [("Gaussian", "robust / clean ordinary", 1.5), ("Poisson", "robust / ordinary", 0.5)],
)
def test_outliers_do_little_harm(scenario, ratio, limit):
    example = runpy.run_path(str(EXAMPLE))
    result = example["measure"](*example["fit"](scenario, seed=100))
    assert result["converged"]
    assert result[ratio] <= limit
    assert result["lowest weights spoilt"] > 0.95
