"""The manual's tools notice what is stale, and its reference is complete."""

import importlib
import re
import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import gamformula
import gamformula.sklearn

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"
PAGE = """# A page

```python
import matplotlib.pyplot as plt

slope = {slope}
```

```python
print("slope", slope)
plt.plot([0, 1, 2], [0, slope, 4])
```

![A line](line.png)

The end.
"""


@pytest.fixture
def outputs(monkeypatch):
    monkeypatch.syspath_prepend(DOCS)
    return importlib.import_module("outputs")


def test_the_readme_shows_what_its_example_gives(outputs):
    """.ci/run does the same for the whole manual."""
    assert outputs.refresh_page(ROOT / "README.md", write=False) == []


def test_a_changed_result_is_stale_and_rounding_is_not(outputs, tmp_path):
    page = tmp_path / "page.md"
    page.write_text(PAGE.format(slope=1.2345))
    assert len(outputs.refresh_page(page, write=True)) == 2
    written = page.read_text()
    assert "```text\nslope 1.2345\n```\n\n![A line](line.png)\n\nThe end." in written
    for slope, count in [("1.2345", 0), ("1.2346", 0), ("1.3", 2)]:
        page.write_text(written.replace("= 1.2345", f"= {slope}"))
        assert len(outputs.refresh_page(page, write=False)) == count


@pytest.mark.parametrize(
    ("old", "new", "same"),
    [
        ("edf  2.422", "edf 2.423", True),
        ("0.01 -0.00", "0.02 0.00", True),
        ("gradient 3.1e-09", "gradient -2e-07", True),
        ("edf 2.422", "edf 2.44", False),
        ("n = 1000", "n = 1001", False),
        ("s(x1) 1.0", "s(x2) 1.0", False),
        ("p 2e-06", "p 0.03", False),
        ("1.0", "1.0 2.0", False),
        ("1.0", "nan", False),
    ],
)
def test_printed_numbers_have_a_tolerance(outputs, old, new, same):
    assert outputs.same_text(old, new) is same


def test_every_figure_comes_from_a_block(outputs):
    shown, drawn = [], []
    for page in [ROOT / "README.md", *DOCS.rglob("*.md")]:
        text = page.read_text(encoding="utf-8")
        shown += re.findall(r"([\w-]+\.png)\)", text)
        for block in outputs.BLOCK.finditer(text):
            drawn += [Path(name).name for name in outputs.IMAGE.findall(block["images"])]
    assert sorted(drawn) == sorted(shown) == sorted(path.name for path in DOCS.glob("figures/*"))


def test_the_links_of_the_readme_lead_somewhere():
    """MkDocs checks those of the other pages."""
    text = (ROOT / "README.md").read_text(encoding="utf-8")
    links = re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", text)
    assert links
    for name, anchor in links:
        path = ROOT / (name or "README.md")
        assert path.exists(), name
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


@pytest.mark.parametrize("module", [gamformula, gamformula.sklearn], ids=lambda m: m.__name__)
def test_the_reference_has_every_public_name(module):
    listed = re.findall(r"^::: (\S+)", (DOCS / "api.md").read_text(encoding="utf-8"), re.MULTILINE)
    assert {f"{module.__name__}.{name}" for name in module.__all__} <= set(listed)


@pytest.mark.parametrize("header", [False, True])
def test_the_telescope_example_reads_both_layouts(header, tmp_path, monkeypatch):
    names = [
        "fLength",
        "fWidth",
        "fSize",
        "fConc",
        "fConc1",
        "fAsym",
        "fM3Long",
        "fM3Trans",
        "fAlpha",
        "fDist",
    ]
    rng = np.random.default_rng(0)
    events = pd.DataFrame(rng.integers(0, 20, (2800, 10)), columns=names)
    flipped = rng.random(len(events)) < 0.1
    events["class"] = np.where((events["fAlpha"] < 10) != flipped, "g", "h")
    events.to_csv(tmp_path / "events.csv", header=header, index=False)
    monkeypatch.setattr("sys.argv", ["magic.py", str(tmp_path / "events.csv")])
    results = runpy.run_path(str(DOCS / "examples" / "magic.py"), run_name="__main__")
    assert results["model"].nobs == 2100
    assert results["wrong"].tolist() == flipped[3::4].tolist()
