"""Every criterion's analytic derivatives against numerical ones, and against its definition."""

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

from gamformula import FitError, GAMError, KFold, gam, load_dataset
from gamformula.algebra.jet import Jet
from gamformula.fit.newton import Minimizer, Point, with_secant

SIM = load_dataset("sim").iloc[:200]
TERMS = "s(x1, k=6) + te(x3, x4, k=3) + s(site, bs='re') + z"
STEP = 1e-4

CLASSIC = [
    ("y", "gaussian"),
    ("amount", "gaussian(link=log)"),
    ("count", "poisson"),
    ("count", "poisson(link=sqrt)"),
    ("event", "binomial"),
    ("cbind(wins, losses)", "binomial(link=probit)"),
    ("amount", "Gamma(link=log)"),
    ("amount", "inverse.gaussian(link=log)"),
    ("over", "quasipoisson"),
    ("over", "negbin(2.5)"),
    ("claim", "Tweedie(1.4, link=log)"),
]
EXTENDED = [("over", "nb()"), ("claim", "tw()"), ("share", "betar()"), ("heavy", "scat()")]


def spy_on(monkeypatch, search):
    """Record the objective and the first point that a fit hands to the minimizer."""
    seen, original = [], getattr(Minimizer, search)

    def recording(self, objective, start, *others):
        seen.append((objective, start))
        return original(self, objective, start, *others)

    monkeypatch.setattr(Minimizer, search, recording)
    # The first search is then that of the exact criterion, and starts far from its minimum.
    monkeypatch.setattr("gamformula.fit.selection._ENOUGH_ROWS", np.inf)
    return seen


def differences(objective, point):
    pairs = [
        [objective(point.x + sign * STEP * unit, point).jet for sign in (1, -1)]
        for unit in np.eye(len(point.x))
    ]
    gradient = np.array([(up.value - down.value) / (2 * STEP) for up, down in pairs])
    hessian = np.array([(up.gradient - down.gradient) / (2 * STEP) for up, down in pairs])
    return gradient, hessian


def assert_close(analytic, numerical):
    np.testing.assert_allclose(analytic, numerical, rtol=1e-5, atol=1e-5 * np.abs(numerical).max())


@pytest.mark.parametrize(
    ("response", "family", "method"),
    [(*model, method) for model in CLASSIC for method in ("GCV", "GACV.Cp", "REML", "ML")]
    + [(*model, method) for model in EXTENDED for method in ("REML", "ML")],
)
def test_gradient_and_hessian(monkeypatch, response, family, method):
    seen = spy_on(monkeypatch, "newton")
    control = {"pirls_tolerance": 1e-20}
    gam(f"{response} ~ {TERMS}", SIM, family, method=method, gamma=1.2, control=control)
    objective, point = seen[0]
    gradient, hessian = differences(objective, point)
    assert_close(point.jet.gradient, gradient)
    assert_close(point.jet.hessian, hessian)
    if response != "y":
        rough = objective(point.x, point, rough=True).jet
        assert rough.value == pytest.approx(point.jet.value, rel=1e-12)
        assert_close(rough.gradient, gradient)


def test_a_secant_makes_a_wrong_hessian_right_along_the_step():
    true = np.array([[3.0, 1.0], [1.0, 2.0]])

    def objective(x, previous):
        return Point(x, Jet(0.5 * x @ true @ x, true @ x, np.eye(2)), unit=1.0)

    step, start = np.array([0.2, -0.3]), objective(np.ones(2), None)
    mended = with_secant(objective)(start.x + step, start).jet.hessian
    np.testing.assert_allclose(mended @ step, true @ step)


@pytest.mark.parametrize("method", ["UBRE", "REML", "ML"])
@pytest.mark.parametrize(("response", "family"), [("y", "gaussian"), ("amount", "Gamma(link=log)")])
def test_derivatives_with_known_scale_and_shared_sp(monkeypatch, response, family, method):
    seen = spy_on(monkeypatch, "newton")
    formula = f"{response} ~ g + s(x1, by=g, id=1, k=5) + s(x2, sp=0.1) + s(x3, k=5)"
    control = {"pirls_tolerance": 1e-20}
    gam(formula, SIM, family, method=method, scale=0.5, weights="w", control=control)
    objective, point = seen[0]
    assert len(point.x) == 2
    gradient, hessian = differences(objective, point)
    assert_close(point.jet.gradient, gradient)
    assert_close(point.jet.hessian, hessian)


@pytest.mark.parametrize("method", ["OCV", KFold(4, seed=1)], ids=str)
@pytest.mark.parametrize(("response", "family"), CLASSIC[:7:2])
def test_cross_validation_gradient(monkeypatch, response, family, method):
    seen = spy_on(monkeypatch, "quasi_newton")
    control = {"pirls_tolerance": 1e-20}
    model = gam(f"{response} ~ {TERMS}", SIM, family, method=method, control=control)
    objective, start = seen[0]
    point = objective(np.zeros(len(start.x)), start)
    assert_close(point.jet.gradient, differences(objective, point)[0])
    assert model.converged
    assert model.score <= start.jet.value


def refitted_error(model, folds):
    x, y, w = model.model_matrix().to_numpy(), SIM["y"].to_numpy(), SIM["w"].to_numpy()
    penalty, total = model.penalty_matrix().to_numpy(), 0.0
    for fold in np.unique(folds):
        kept = w * (folds != fold)
        coef = np.linalg.solve(x.T * kept @ x + penalty, x.T @ (kept * y))
        total += np.sum((w * (y - x @ coef) ** 2)[folds == fold])
    return total / len(y)


def test_ocv_equals_n_refits():
    model = gam(f"y ~ {TERMS}", SIM, weights="w", method="OCV")
    assert model.score == pytest.approx(refitted_error(model, np.arange(len(SIM))), rel=1e-9)


def test_kfold_equals_k_refits():
    method = KFold(7, seed=3)
    model, folds = (
        gam(f"y ~ {TERMS}", SIM, weights="w", method=method),
        method.folds(np.arange(200)),
    )
    assert model.score == pytest.approx(refitted_error(model, folds), rel=1e-9)
    assert np.ptp(np.bincount(folds)) <= 1
    assert (folds != KFold(7, seed=4).folds(np.arange(200))).mean() > 0.5


@pytest.mark.parametrize("method", ["REML", "ML"])
def test_gaussian_likelihood_is_the_linear_mixed_models(method):
    model = gam(f"y ~ {TERMS}", SIM, weights="w", method=method)
    x, y = model.model_matrix().to_numpy(), SIM["y"].to_numpy()
    values, vectors = np.linalg.eigh(sum_of_normalized_penalties(model))
    fixed, random = x @ vectors[:, values < 1e-9], vectors[:, values >= 1e-9]
    sp = [0.3, 2.0, 5.0, 7.0]
    precision = random.T @ gam(model.formula, SIM, sp=sp).penalty_matrix().to_numpy() @ random
    shape = np.diag(1 / SIM["w"]) + x @ random @ np.linalg.solve(precision, (x @ random).T)

    def minus_log_likelihood(log_variance):
        covariance = np.exp(log_variance) * shape
        information = fixed.T @ np.linalg.solve(covariance, fixed)
        residual = y - fixed @ np.linalg.solve(
            information, fixed.T @ np.linalg.solve(covariance, y)
        )
        value = np.linalg.slogdet(2 * np.pi * covariance)[1]
        value += residual @ np.linalg.solve(covariance, residual)
        return 0.5 * (value + (method == "REML") * np.linalg.slogdet(information / 2 / np.pi)[1])

    expected = minimize_scalar(minus_log_likelihood, bracket=(-2, 2)).fun
    assert model.score_at(sp) == pytest.approx(expected, abs=1e-7)


def sum_of_normalized_penalties(model):
    total = np.zeros((len(model.coef),) * 2)
    for term in model.terms:
        for penalty in term.penalties:
            total[term.columns, term.columns] += penalty / np.abs(penalty).max()
    return total


@pytest.mark.parametrize("method", ["GCV", "REML", "ML"])
@pytest.mark.parametrize(("response", "family"), [("y", "gaussian"), ("count", "poisson")])
def test_score_settles_as_smoothing_parameters_move_far_apart(response, family, method):
    model = gam(f"{response} ~ te(x3, x4) + s(x1)", SIM, family, method=method)
    scores = [model.score_at([1e-2, big, big]) for big in (1e10, 1e13, 1e16)]
    assert scores[1:] == pytest.approx(scores[:-1], rel=1e-7)
    stiff = gam(model.formula, SIM, family, sp=[1e-2, 1e16, 1e16]).summary().smooth_table
    assert stiff.loc["s(x1)", "edf"] == pytest.approx(1, abs=1e-8)


def test_default_method_follows_the_family():
    methods = [
        gam("over ~ s(x1)", SIM, family).method for family in ("gaussian", "poisson", "nb()")
    ]
    assert methods == ["GCV", "UBRE", "REML"]
    assert gam("over ~ s(x1)", SIM, "poisson", scale=-1).score == pytest.approx(
        gam("over ~ s(x1)", SIM, "quasipoisson").score
    )


@pytest.mark.parametrize(
    ("family", "options", "message"),
    [
        ("nb()", {"method": "GCV"}, "own parameters"),
        ("gaussian", {"method": "UBRE"}, "known scale"),
        ("gaussian", {"method": "P-REML"}, "not implemented"),
        ("gaussian", {"method": "reml"}, "Did you mean 'REML'"),
        ("gaussian", {"method": "OCV", "gamma": 1.4}, "gamma"),
        ("gaussian", {"gamma": 0}, "gamma=0"),
        ("poisson", {"method": "REML", "scale": 2}, "quasi"),
        ("gaussian", {"control": {"max_iteration": 3}}, "Did you mean 'max_iterations'"),
        ("gaussian", {"control": {"tolerance": -1}}, "positive"),
    ],
)
def test_options_that_cannot_be_honoured_are_refused(family, options, message):
    with pytest.raises(GAMError, match=message):
        gam("over ~ s(x1)", SIM, family, **options)


def test_kfold_refuses_a_level_that_one_fold_holds_alone():
    data = SIM.assign(rare=np.where(np.arange(200) == 5, "b", "a"))
    with pytest.raises(FitError, match="rare factor level"):
        gam("y ~ s(x1) + rare", data, method=KFold(5))


@pytest.mark.parametrize("method", ["REML", "ML"])
@pytest.mark.parametrize(
    ("formulas", "family"),
    [
        ([f"y ~ {TERMS} + offset(x2)", "~ s(x2, k=5) + s(g, bs='re') + offset(x3 / 4)"], "gaulss"),
        (["y ~ s(x1, k=5, id=1)", "~ s(x2, k=5, id=1)", "~ s(g, bs='re')"], "gevlss"),
        (
            [
                "I(event + 2 * (y > 0)) ~ s(x1, k=5)",
                "~ z",
                "~ offset(x3)",
                "1 + 3 ~ s(x2, k=5) - 1",
            ],
            "multinom",
        ),
        (["count ~ s(x1, k=5)", "~ s(x3, k=4)", "1 + 2 ~ s(site, bs='re') - 1"], "ziplss"),
        (["y ~ s(x1, k=5)", "heavy ~ s(g, bs='re')", "1 + 2 ~ s(x2, k=5) - 1"], "mvn"),
    ],
)
def test_gradient_and_hessian_with_several_predictors(monkeypatch, formulas, family, method):
    seen = spy_on(monkeypatch, "newton")
    control = {"pirls_tolerance": 1e-20}
    gam(formulas, SIM, family, method=method, gamma=1.2, weights="w", control=control)
    objective, start = seen[0]
    point = objective(start.x, start)
    gradient, hessian = differences(objective, point)
    assert_close(point.jet.gradient, gradient)
    assert_close(point.jet.hessian, hessian)
