"""`bam` is `gam` under other names and defaults."""

import numpy as np
import pytest

from gamformula import GAMError, bam, gam, load_dataset

SIM, FORMULA = load_dataset("sim"), "y ~ s(x1) + s(x2)"


@pytest.mark.parametrize("options", [{}, {"discrete": True, "nthreads": 2}, {"discrete": [50, 80]}])
def test_the_default_is_reml(options):
    model, reml = bam(FORMULA, SIM, **options), gam(FORMULA, SIM, method="REML")
    np.testing.assert_allclose(model.coef, reml.coef)
    assert model.score == pytest.approx(reml.score)
    assert "\nfREML = " in repr(model.summary())


def test_the_arguments_of_gam_pass_through():
    options = {"method": "GCV.Cp", "gamma": 1.4, "select": True}
    assert bam(FORMULA, SIM, **options).score == gam(FORMULA, SIM, **options).score


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"chunk_size": 100}, r"bam\(\) has no argument chunk_size"),
        ({"samfrac": 0.1}, "Leave it out"),
        ({"discrete": "yes"}, "discrete='yes'"),
        ({"nthreads": 0}, "nthreads=0"),
        ({"nthreads": 1, "control": {"threads": 2}}, "only one"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(GAMError, match=message):
        bam(FORMULA, SIM, **options)
