"""Fits on a real cluster of two worker processes."""

import gc
import os
import time
import warnings
from contextlib import suppress

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from gamformula import DataError, KFold, gam
from gamformula._core.progress import Progress

distributed = pytest.importorskip("distributed")
dd = pytest.importorskip("dask.dataframe")

pytestmark = pytest.mark.usefixtures("client", "small_limits")


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": None}
    # The scheduler serves HTTP even without a dashboard: keep that on loopback too.
    scheduler = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    cluster = distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, scheduler_kwargs=scheduler, **options
    )
    with cluster, distributed.Client(cluster) as client:
        yield client


def test_the_fit_is_that_in_memory_whatever_the_partitioning(data, split, assert_same_fit):
    formula = "y ~ s(x) + s(day, k=4) + g + scale(z)"
    options = {"weights": "w", "offset": "o", "method": "REML"}
    expected = gam(formula, data, **options)
    for lazy in (split(data), dd.from_pandas(data, npartitions=2).persist()):
        model = gam(formula, lazy, **options)
        assert_same_fit(model, expected)
        np.testing.assert_allclose(model.fitted.compute(), expected.fitted, atol=1e-6)


def test_folds_count_rows_across_partitions(data, assert_same_fit, tmp_path):
    dd.from_pandas(data, npartitions=3).to_parquet(tmp_path)
    found = gam("y ~ s(x) + g", dd.read_parquet(tmp_path), method=KFold(3))
    assert_same_fit(found, gam("y ~ s(x) + g", data, method=KFold(3)))


def test_a_summary_of_a_long_column_is_within_a_tenth_of_an_error(data, split, monkeypatch):
    monkeypatch.setattr("gamformula.sources.partitioned.knots.MOST_POINTS", 361)
    formula = "y ~ s(x, bs='cr') + s(z, bs='cr', k=12)"
    found, wanted = gam(formula, split(data, (700,))), gam(formula, data).predict(se_fit=True)
    assert (np.abs(found.fitted.compute() - wanted["fit"]) / wanted["se"]).max() < 0.1


def test_an_error_arrives_as_itself(data, split):
    with pytest.raises(DataError, match=r"value -1, but the poisson family needs counts"):
        gam("n ~ s(x)", split(data.assign(n=data["n"].mask(data.index == 6010, -1))), "poisson")


def test_a_warning_is_given_once_on_the_client(data, split):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        gam("positive ~ x", split(data, (1500,)), "poisson").residuals().compute()
    assert [each.filename for each in caught if "not whole" in str(each.message)] == [__file__]


def test_passes_run_on_the_workers_with_one_blas_thread(client, data, split):
    from gamformula.sources.partitioned.tasks import Partitions

    def state(table):
        pools = [pool for pool in threadpool_info() if pool["user_api"] == "blas"]
        return os.getpid(), max((pool["num_threads"] for pool in pools), default=1)

    def allow(threads):
        for worker in client.run(os.getpid):  # as a task: the limit may belong to a thread
            client.submit(
                lambda: threadpool_limits(threads) and None, workers=worker, pure=False
            ).result()

    allow(2)
    processes, threads = zip(*Partitions.of(split(data)).gather(state), strict=True)
    allow(1)
    assert set(processes) <= set(client.run(os.getpid).values())
    assert set(threads) == {1}


@pytest.fixture
def left_on_workers(client):
    """List our keys that outlast a wait, in which no garbage collection can help."""

    def held():
        return [key for keys in client.has_what().values() for key in keys if "gamf" in str(key)]

    def after_waiting():
        deadline = time.monotonic() + 30
        while held() and time.monotonic() < deadline:
            time.sleep(0.05)
        return held()

    gc.collect()
    gc.disable()
    yield after_waiting
    gc.enable()


def test_a_fit_leaves_nothing_on_the_workers(data, split, left_on_workers):
    model = gam("n ~ x", split(data, (1500,)), "poisson")
    assert model.converged
    assert not left_on_workers()


def test_nor_does_a_fit_that_is_refused(data, split, left_on_workers):
    negative = data.assign(n=data["n"].mask(data.index == 6010, -1))
    with suppress(DataError):
        gam("n ~ x", split(negative, (1500,)), "poisson")
        pytest.fail("a negative count was accepted")
    assert not left_on_workers()


def test_a_worker_killed_during_the_fit_changes_nothing(client, data, split, monkeypatch):
    psutil = pytest.importorskip("psutil")
    lazy, formula = split(data, (700, 1500)), "n ~ s(x, k=6) + g"
    expected, processes, ticks = gam(formula, lazy, "poisson"), client.run(os.getpid), []

    def kill_in_the_third_pass(progress, done=1, total=1):
        ticks.append(done)
        if len(ticks) == 7:
            holdings = client.has_what()
            busiest = max(holdings, key=lambda worker: len(holdings[worker]))
            assert holdings[busiest]
            psutil.Process(processes.pop(busiest)).kill()

    monkeypatch.setattr(Progress, "tick", kill_in_the_third_pass)
    found = gam(formula, lazy, "poisson")
    assert len(processes) == 1
    assert len(ticks) > 20
    np.testing.assert_array_equal(found.coef, expected.coef)
    assert found.score == expected.score
