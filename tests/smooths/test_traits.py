"""The package knows a basis by its traits, and not by its name."""

import numpy as np
import pandas as pd
import pytest

from gamformula import GAMError, gam, register_basis
from gamformula.smooths import registry
from gamformula.smooths.bases import BUILT_IN


@pytest.fixture
def renamed(monkeypatch):
    monkeypatch.setattr(registry, "_BASES", dict(registry._BASES))
    for name in ("re", "fs", "cr"):
        register_basis(f"own.{name}", type("Own", (BUILT_IN[name],), {}))


@pytest.fixture(scope="module")
def rows():
    rng = np.random.default_rng(0)
    x, z, group = rng.random(300), rng.random(300), rng.integers(0, 8, 300)
    y = np.sin(5 * x) * (1 + z) + group / 8 + rng.normal(0, 0.3, 300)
    return pd.DataFrame({"x": x, "z": z, "g": group.astype(str), "one": 1.5, "y": y})


@pytest.mark.parametrize(
    "terms",
    [
        "s(x) + s(g, bs='@re')",
        "s(x) + s(g, one, bs='@re')",
        "s(x, g, bs='@fs', k=4)",
        "te(x, z, g, d=c(2, 1), bs=c('@cr', '@re'), k=6)",
    ],
)
def test_a_basis_behaves_alike_under_another_name(renamed, rows, terms):
    own, built_in = (
        gam(f"y ~ {terms.replace('@', at)}", rows, method="REML") for at in ("own.", "")
    )
    pd.testing.assert_frame_equal(own.summary().smooth_table, built_in.summary().smooth_table)


def test_a_basis_is_refused_alike_under_another_name(renamed, rows):
    with pytest.raises(GAMError, match="cannot be used in a tensor product"):
        gam("y ~ te(x, g, z, d=c(2, 1), bs=c('own.fs', 'cr'), xt=list(bs='cs'))", rows)
    with pytest.raises(GAMError, match="needs a smooth with one penalty"):
        gam("y ~ s(x, g, bs='fs', xt='own.re')", rows)
    with pytest.raises(GAMError, match="no smooth that has knots"):
        gam("y ~ s(x, g, bs='own.re')", rows, knots={"x": [0, 1]})
