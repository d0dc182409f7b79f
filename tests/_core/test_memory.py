"""The memory guard knows the limits of containers, ulimit and Windows."""

import ctypes
import sys
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from gamformula import FitError, gam
from gamformula._core import memory


@pytest.mark.parametrize(
    ("groups", "files"),
    [
        ("0::/", {"memory.max": "500"}),
        ("0::/a/b", {"a/b/memory.max": "max", "a/memory.max": "500", "c/memory.max": "1"}),
        ("4:memory:/docker/1f", {"memory/memory.limit_in_bytes": "500"}),
        (
            "5:cpu:/other\n4:blkio,memory:/slurm/job",
            {
                "memory/memory.limit_in_bytes": "9223372036854771712",
                "memory/slurm/job/memory.limit_in_bytes": "500\n",
                "memory/other/memory.limit_in_bytes": "1",
            },
        ),
    ],
)
def test_control_groups(tmp_path, groups, files):
    files = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in {"proc/self/cgroup": groups, **files}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert min(memory._cgroup_limits(tmp_path)) == 500


@pytest.mark.parametrize("name", ["RLIMIT_AS", "RLIMIT_DATA"])
def test_ulimit(monkeypatch, name):
    resource = pytest.importorskip("resource")
    memory.require_memory(1000, 1000**2, 1, True, None)
    limits = {getattr(resource, name): (10**8, 10**8)}
    unlimited = (resource.RLIM_INFINITY,) * 2
    monkeypatch.setattr(resource, "getrlimit", lambda kind: limits.get(kind, unlimited))
    with pytest.raises(FitError, match="1,000 coefficients"):
        memory.require_memory(1000, 1000**2, 1, True, None)


def test_windows(monkeypatch):
    def report(status):
        assert ctypes.sizeof(status) == status[0] == 64
        status[1] = 2**33
        return 1

    kernel = SimpleNamespace(kernel32=SimpleNamespace(GlobalMemoryStatusEx=report))
    with monkeypatch.context() as patch:
        patch.setattr(sys, "platform", "win32")
        patch.setattr(ctypes, "windll", kernel, raising=False)
        found = [*memory._physical_memory(), *memory._ulimits()]
    assert found == [2**33]


@pytest.mark.parametrize(
    ("terms", "least"),
    [
        (" + ".join(f"s(x{j}, k=2000)" for j in range(10)), "19,990"),
        ("s(x0, k=2000, by=g)", "19,990"),
        ("te(x0, x1, k=61) + ti(x2, x3, k=c(51, 41), by=g)", "23,600"),
    ],
)
def test_the_formula_alone_can_show_that_a_model_is_too_large(monkeypatch, terms, least):
    data = pd.DataFrame(np.random.default_rng(0).random((3000, 11))).add_prefix("x")
    data["g"] = pd.Categorical(np.arange(3000) % 10)
    monkeypatch.setattr("gamformula.sources.source.Source.learn_smooths", None)  # no basis is built
    with pytest.raises(FitError, match=f"at least {least} coefficients"):
        gam(f"x10 ~ {terms}", data, control={"max_bytes": 2**32})
