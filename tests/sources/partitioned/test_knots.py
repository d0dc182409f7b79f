"""Bases learned from summaries of the partitions."""

import numpy as np
import pytest

from gamformula import gam

pytestmark = pytest.mark.usefixtures("small_limits")


@pytest.fixture
def few_points(monkeypatch):
    monkeypatch.setattr("gamformula.sources.partitioned.knots.MOST_POINTS", 361)


@pytest.mark.parametrize(
    "terms",
    [
        "s(x) + s(z, bs='cr') + s(u, bs='ts') + s(day, bs='ps')",
        "s(x, bs='cc') + s(z, bs='gp') + s(u, bs='rk')",
        "s(x, bs='cr') + s(u, m=c(2, 0)) + ti(x, u)",
        "s(u, group) + te(x, g, bs=c('cr', 're'))",
        "ti(u, group, x, d=c(2, 1), k=c(8, 3))",
        "s(u, g, bs='fs', k=5) + s(x, by=flag, k=5) + s(g, z, bs='re')",
        "s(x, id=1, bs='cr') + s(o, id=1)",
    ],
)
def test_bounded_distinct_values_give_the_basis_of_all_rows(data, split, assert_same_fit, terms):
    knots = {"x": [0, 1]} if "'cc'" in terms else None
    found, expected = (gam(f"y ~ {terms}", rows, knots=knots) for rows in (split(data), data))
    assert_same_fit(found, expected)
    for own, other in zip(found.terms, expected.terms, strict=True):
        for a, b in zip(own.penalties, other.penalties, strict=True):
            np.testing.assert_allclose(a, b, atol=1e-7 * np.abs(b).max())


def test_order_statistics_give_exact_quantile_knots(data, split, few_points):
    formula = "y ~ s(x, bs='cr') + s(round(z, 2), bs='cr', k=7)"
    found, expected = gam(formula, split(data)), gam(formula, data)
    for own, other in zip(found.terms[1:], expected.terms[1:], strict=True):
        np.testing.assert_allclose(own.knots[0], other.knots[0], rtol=1e-12)


@pytest.mark.parametrize("covariates", ["z", "x, z", "group, x, u"])
def test_many_points_give_the_centres_of_all_rows(data, split, few_points, covariates):
    formula = f"y ~ s({covariates}, k=20, xt=list(max.knots=150))"
    found, expected = gam(formula, split(data)), gam(formula, data)
    np.testing.assert_array_equal(found.terms[1].knots, expected.terms[1].knots)
    np.testing.assert_allclose(found.predict(data), expected.predict(data), atol=1e-5)


@pytest.mark.parametrize(
    "terms",
    [
        # With so short a summary, a thin plate has fewer centres in proportion.
        "s(x, xt=list(max.knots=20)) + s(z, bs='cr', k=12)",
        "s(x, bs='cr', k=8) + s(log(z), xt=list(max.knots=20)) + ti(x, round(log(z), 2))",
    ],
)
def test_a_summary_moves_no_term_by_a_tenth_of_its_error(data, split, few_points, terms):
    shuffled = data.sample(frac=1, random_state=0)
    found, other = gam(f"y ~ {terms}", split(data)), gam(f"y ~ {terms}", split(shuffled, (7, 900)))
    for own, same in zip(found.terms, other.terms, strict=True):
        assert all(np.array_equal(a, b) for a, b in zip(own.knots, same.knots, strict=True))
    expected = gam(f"y ~ {terms}", data)
    for kind in ("link", "terms"):
        wanted = expected.predict(data, kind, se_fit=True)
        # The error of a centred straight line vanishes where it crosses zero: take the typical one.
        errors = wanted["se"] if kind == "link" else wanted["se"].median()
        assert np.nanmax(np.abs(found.predict(data, kind) - wanted["fit"]) / errors) < 0.1


def test_ranking_agrees_with_numpy(data, split):
    from gamformula.sources.partitioned.ranking import Ranking, compact_tally
    from gamformula.sources.partitioned.tasks import Partitions

    column = data["o"].round(3)
    parts = Partitions.of(split(column.to_frame()))
    ranking = Ranking.of(parts.map(lambda table: compact_tally([table["o"].to_numpy()])))
    values, counts = np.unique(column, return_counts=True)
    points, found, below = ranking.at(np.arange(len(values))[::-1])
    assert len(ranking.buckets) > 1
    np.testing.assert_array_equal(points[::-1, 0], values)
    np.testing.assert_array_equal(found[::-1], counts)
    np.testing.assert_array_equal(below[::-1], np.cumsum(counts) - counts)
    shares = np.linspace(0, 1, 38)
    np.testing.assert_allclose(ranking.quantiles(shares), np.quantile(column, shares), atol=1e-14)
