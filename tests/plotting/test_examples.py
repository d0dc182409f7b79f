"""The scripts under docs/examples give the figures of Wood (2006), chapter 3."""

import runpy
import sys
from pathlib import Path

import pytest

EXAMPLES = Path(__file__).parents[2] / "docs" / "examples"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    def run(name):
        monkeypatch.setattr(sys, "argv", [name, str(tmp_path)])
        namespace = runpy.run_path(str(EXAMPLES / f"{name}.py"))
        assert (tmp_path / f"{name}.png").exists()
        return namespace, capsys.readouterr().out

    return run


def test_engine(run):
    _, printed = run("engine")
    assert "i = 30, GCV 0.451230, edf 4.36162" in printed
    assert "sp 0.002347, GCV 0.450337, edf 4.2190" in printed


def test_trees(run):
    namespace, printed = run("trees")
    assert "sp (0.01024, 5368.70912), GCV 8.510291, edf 4.54817" in printed
    assert namespace["model"].score <= namespace["scores"].min()
    assert "edf 2.422 and 1.000, GCV 0.0080824, scale 0.006899" in printed


def test_series(run):
    namespace, _ = run("series")
    assert [ax.get_title()[-4:] for ax in namespace["axes"]] == ["23.2", " 4.0"]
