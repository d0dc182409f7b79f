"""What a new user types first either works, or is answered with the line to write."""

import os
import re
import subprocess
import sys
import traceback
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import gamformula as gf
from gamformula.families import habits, links
from gamformula.families.spelling import read_family
from gamformula.sklearn import GAMClassifier, GAMRegressor, QuantileGAMRegressor

SIM = gf.load_dataset("sim")[:80]
COUNTS = "count ~ x1"
MODEL = gf.gam("y ~ s(x1, k=4)", SIM)
FITTERS = [gf.gam, gf.bam, gf.gamm, gf.backfit]


def message(call, *arguments, **keywords):
    with pytest.raises(gf.GAMError) as caught:
        call(*arguments, **keywords)
    return str(caught.value)


@pytest.mark.parametrize("fit", FITTERS)
@pytest.mark.parametrize("family", ["poisson", gf.Poisson, gf.Poisson()])
def test_mgcvs_order_of_family_and_data(fit, family):
    expected = fit(COUNTS, SIM, "poisson").coef
    assert fit(COUNTS, family, SIM).coef.equals(expected)
    assert fit(COUNTS, family, data=SIM).coef.equals(expected)


def test_that_order_takes_every_kind_of_table():
    dd, pl, pa = map(pytest.importorskip, ("dask.dataframe", "polars", "pyarrow"))
    data = SIM[["count", "x1"]]
    tables = [dict(data), data.to_records(), pl.from_pandas(data), pa.table(data)]
    for table in (*tables, dd.from_pandas(data, 2)):
        assert_allclose(gf.gam(COUNTS, "poisson", table).coef, gf.gam(COUNTS, data, "poisson").coef)
    assert "reset_index()" in message(gf.gam, COUNTS, dd.from_pandas(data.set_index("x1"), 2))


@pytest.mark.parametrize("fit", [*FITTERS, gf.qgam])
def test_every_fitter_gives_the_same_advice(fit):
    assert "'count ~ x1 + offset(log(expo))'" in message(fit, COUNTS, SIM, exposure=SIM.expo)
    assert "data.reset_index()" in message(fit, COUNTS, SIM.set_index(["g", "x1"]))
    assert f"{fit.__name__}('count ~ x1', data)" in message(fit, SIM, COUNTS)
    assert f"{fit.__name__}(formula, data" in message(fit, COUNTS)


@pytest.mark.parametrize("fit", [gf.gam, gf.bam, gf.gamm, gf.qgam])
@pytest.mark.filterwarnings("ignore:Aliased")
def test_unused_levels_are_kept_on_request(fit):
    data = SIM.assign(g=SIM.g.astype("category").cat.add_categories("unused"))
    assert "gunused" in fit("y ~ g", data, drop_unused_levels=False).coef.index


@pytest.mark.parametrize("fit", [gf.backfit, GAMRegressor, GAMClassifier, QuantileGAMRegressor])
def test_or_else_that_is_refused_by_name(fit):
    assert re.search(r"drop_unused_levels=.*gam\(\)", message(fit, drop_unused_levels=False))


@pytest.mark.parametrize(
    ("keywords", "line"),
    [
        ({"family": "normal"}, "family='gaussian'"),
        ({"family": "Logistic"}, "family='binomial'"),
        ({"family": "zero-inflated poisson"}, "family='ziP'"),
        ({"family": "lognormal"}, "log(y)"),
        ({"family": "gauls"}, "Did you mean 'gaulss'?"),
        ({"family": "odd"}, "cox.ph, gaulss"),
        ({"family": "Gamma", "link": "log"}, "family='Gamma(link=log)'"),
        ({"groups": "site"}, "'count ~ x1 + (1 | site)'"),
        ({"sample_weight": "w"}, "weights='w'"),
        ({"max_iter": 50}, "control={'max_iterations': 50}"),
        ({"lam": 0.6}, "sp="),
    ],
)
def test_another_librarys_argument(keywords, line):
    assert line in message(gf.gam, COUNTS, SIM, **keywords)


def test_every_advised_family_exists():
    for spelling in habits._NAMES:
        assert read_family(spelling).name


def test_another_librarys_family_keeps_its_link():
    family = type("Gamma", (SimpleNamespace,), {})(link=type("Log", (), {})())
    assert "family='Gamma(link=log)'" in message(gf.gam, COUNTS, SIM, family)


@pytest.mark.parametrize(
    ("call", "line"),
    [
        (lambda: gf.gam(SIM[["x1"]], SIM.y), "GAMRegressor().fit(X, y)"),
        (lambda: gf.gam(COUNTS, "poisson", SIM, "w"), "family, weights=..."),
        (lambda: gf.GAM(COUNTS, SIM), "in lower case"),
        (lambda: gf.gam("y ~ s(x1, n_splines=5)", SIM), "k=20"),
        (lambda: gf.gam("y ~ Q('x1')", SIM), "back quotes"),
        (lambda: gf.gam(COUNTS, SIM.add_suffix(" ")), "rename(columns=str.strip)"),
        (lambda: gf.gam(COUNTS, {'"count";"x1"': [1]}), "sep=';'"),
        (lambda: gf.gam(COUNTS, {"Survey": [1], "Unnamed: 1": [1]}), "skiprows="),
        (lambda: MODEL.predict(SIM.set_index("x1")), "reset_index()"),
        (lambda: MODEL.predict(SIM, alpha=0.1), "level=0.9,"),
        (lambda: GAMRegressor(n_splines=5), "k=5"),
        *((lambda bad=bad: links.power(bad), "number") for bad in ("a", None, 10**400, [1, 2])),
        (lambda: links.Power(0), "log link"),
        (lambda: gf.KFold(seed=10**5000), "below 2**63"),
        (lambda: MODEL.simulate(seed=-(10**5000)), "seed=-1e+5000"),
        (lambda: gf.backfit(COUNTS, SIM, seed=10**5000), "seed=1e+5000 is too large"),
    ],
)
def test_other_first_mistakes(call, line):
    assert line in message(call)


@pytest.mark.parametrize("model", [MODEL, gf.backfit(COUNTS, SIM)], ids=["gam", "backfit"])
def test_another_librarys_attribute(model):
    with pytest.raises(AttributeError, match=r"Leave out \.fit\(\)"):
        model.fit()
    assert not hasattr(model, "coef_")
    assert not hasattr(model, "odd")


def shown_functions(call):
    with pytest.raises(Exception) as caught:
        call()
    text = "".join(traceback.format_exception(caught.value))
    return re.findall(r'File ".*", line \d+, in (\S+)', text)[1:]


@pytest.mark.parametrize(
    "call",
    [
        lambda: gf.gam("y ~ s(absent)", SIM),
        lambda: gf.bam("y ~ s(x1)", SIM, "poisson"),
        lambda: gf.gam("y ~ x", {"y": [1, 2], "x": [{}, {}]}),  # caused by an error of pandas
        lambda: gf.predict(MODEL, {"x1": ["high"]}),
        lambda: MODEL.plot("s(absent)"),
        lambda: GAMRegressor("~ s(absent)").fit(SIM[["x1"]], SIM.y),
    ],
)
def test_a_users_error_shows_only_the_users_line(call, monkeypatch):
    assert shown_functions(call) == ["<lambda>"]
    monkeypatch.setenv("GAMFORMULA_TRACEBACK", "full")
    assert len(shown_functions(call)) > 3


def test_a_bug_keeps_its_whole_traceback(monkeypatch):
    monkeypatch.setattr("gamformula.fit.stages.InitialSums", np.linalg.inv)
    assert {"gam", "first_pass"} <= set(shown_functions(lambda: gf.gam(COUNTS, SIM)))


def test_an_error_in_the_users_own_function_is_kept():
    def broken(x):
        return {}["key"]

    with pytest.raises(Exception) as caught:
        gf.gam("y ~ broken(x1)", SIM, context={"broken": broken})
    assert "in broken" in "".join(traceback.format_exception(caught.value))


def test_ipython_shows_the_short_traceback_too(tmp_path):
    pytest.importorskip("IPython")
    code = "import gamformula as gf; gf.gam('y ~ s(z)', {'y': [1, 2], 'x': [1, 2]})"
    command = [sys.executable, "-m", "IPython", "--colors=nocolor", "-c", code]
    environment = os.environ | {"IPYTHONDIR": str(tmp_path)}
    output = subprocess.run(command, capture_output=True, text=True, env=environment).stdout
    assert "no column 'z'" in output
    assert ".py" not in output
