"""An unknown option or a huge integer gets a message that names it."""

import inspect

import pytest

import gamformula as gf
from gamformula.sklearn import GAMClassifier, GAMRegressor

SIM = gf.load_dataset("sim")[:60]
MODEL = gf.gam("y ~ s(x1, k=4)", SIM)
HUGE = 10**400
PUBLIC = [getattr(gf, name) for name in gf.__all__] + [GAMRegressor, GAMClassifier]


def has_fixed_options(item):
    if inspect.isclass(item) and (issubclass(item, Exception) or inspect.isabstract(item)):
        return False
    if item is gf.TermList:  # a tuple
        return False
    return all(p.kind != p.VAR_KEYWORD for p in inspect.signature(item).parameters.values())


@pytest.mark.parametrize(
    "item", [*filter(has_fixed_options, PUBLIC)], ids=lambda item: item.__name__
)
def test_every_public_name_refuses_an_unknown_option(item):
    with pytest.raises(gf.GAMError, match=rf"{item.__name__}\(\) has no argument odd=") as caught:
        item(odd=1)
    assert isinstance(caught.value, TypeError)


def test_every_method_of_a_model_does_too():
    for name, _ in inspect.getmembers(type(MODEL), inspect.isfunction):
        if not name.startswith("_"):
            with pytest.raises(gf.GAMError, match=rf"{name}\(\) has no argument odd="):
                getattr(MODEL, name)(odd=1)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: gf.Control(maxit=5), "Use max_pirls_iterations="),
        (lambda: gf.Huber(k=2), "It takes c"),
        (lambda: gf.Poisson(lnk="log"), "Did you mean 'link'"),
        (lambda: gf.Control(tolerance=HUGE), r"Control\(\), tolerance .* 1e\+400"),
        (lambda: gf.NegativeBinomial(HUGE), "theta"),
        (lambda: gf.gam("y ~ s(x1)", SIM, sp=[HUGE]), r"sp .* 1e\+400.*smaller"),
        (lambda: gf.gam("y ~ s(x1, k=n)", SIM, context={"n": HUGE}), r"context\['n'\].*too large"),
        (lambda: gf.gam("y ~ x", {"y": [1, 2, 3], "x": [1, 2, HUGE]}), "'x' .*too large"),
        (lambda: MODEL.predict({"x1": HUGE}), "'x1' .*too large"),
        (lambda: MODEL.simulate(n=10**30), r"\bn\b"),
        (lambda: GAMRegressor().fit([[1], [2], [HUGE]], [1, 2, 3]), "'x0' .*too large"),
    ],
)
def test_the_message_names_cause_and_remedy(call, message):
    with pytest.raises(gf.GAMError, match=message):
        call()


def test_any_integer_is_a_seed():
    assert MODEL.simulate(seed=HUGE).equals(MODEL.simulate(seed=HUGE))
