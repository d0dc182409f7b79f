"""Run the manual's code, and write what it prints and draws into the pages and notebooks.

Usage: python docs/outputs.py [--check | --redraw] [PAGE_OR_NOTEBOOK ...]

A page's `python` blocks run in order, as one script. What a block prints, warnings included, goes
into a `text` block right after it. Image lines right after those receive the block's figures, one
line for each; without any, the figures are not shown. The comment `<!-- run: examples/x.py -->`
stands for a block that runs that script, whose output is shown only if a `text` block follows.
Code that cannot run here, as it needs a cluster, goes in a `py` block.

Only what is stale is written. `--check` writes nothing, and fails if anything is stale.
"""

import argparse
import base64
import contextlib
import difflib
import io
import os
import re
import runpy
import sys
import tempfile
import time
import warnings
from pathlib import Path
from unittest import mock

import matplotlib
import matplotlib.pyplot as plt
import pandas as pd
from PIL import Image, PngImagePlugin
from staleness import KEY, describe, same_figure, same_text

from gamformula import GAMWarning
from gamformula.smooths import registry

DOCS = Path(__file__).resolve().parent
BLOCK = re.compile(
    r"^(?P<source>```python\n(?P<code>(?s:.*?))^```|<!-- run: (?P<script>\S+) -->)$"
    r"(?P<output>\n+```text\n(?P<text>(?s:.*?))^```$)?"
    r"(?P<images>(?:\n+!\[[^\]]*\]\([^)]+\)$)*)",
    re.MULTILINE,
)
IMAGE = re.compile(r"\]\(([^)]+)\)")


def print_warning(message: Warning, category: type, *where: object) -> None:
    """Print a warning without the local file that it comes from."""
    print(f"{category.__name__}: {message}")


@contextlib.contextmanager
def new_session():
    """Run a page in an empty folder, and undo what it sets."""
    matplotlib.use("Agg")
    with (
        tempfile.TemporaryDirectory() as scratch,
        contextlib.chdir(scratch),
        matplotlib.rc_context({"figure.max_open_warning": 0}),
        pd.option_context("display.width", 100, "display.max_columns", 20),
        mock.patch.dict(registry._BASES),
        warnings.catch_warnings(),
    ):
        warnings.showwarning = print_warning
        warnings.simplefilter("default", GAMWarning)
        # What other libraries announce depends on their versions.
        for category in (DeprecationWarning, PendingDeprecationWarning, FutureWarning):
            warnings.simplefilter("ignore", category)
        yield


def run_block(page: Path, block: re.Match, names: dict) -> tuple[str, list]:
    """Return what a block prints, and the figures that it opens."""
    plt.close("all")
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        if block["script"]:
            script = str(page.parent / block["script"])
            with mock.patch("sys.argv", [script, "."]):
                runpy.run_path(script, run_name="__main__")
        else:
            above = "\n" * block.string.count("\n", 0, block.start("code"))  # for tracebacks
            exec(compile(above + block["code"], str(page), "exec"), names)
    lines = [line.rstrip() for line in printed.getvalue().splitlines()]
    return "\n".join(lines).strip("\n"), [plt.figure(number) for number in plt.get_fignums()]


def save_figure(figure, description: str, path: Path) -> None:
    """Write a small PNG file that carries the description of its data."""
    drawn, notes = io.BytesIO(), PngImagePlugin.PngInfo()
    figure.savefig(drawn, format="png", dpi=min(110, 1400 / figure.get_figwidth()))
    notes.add_text(KEY, description, zip=True)
    path.parent.mkdir(exist_ok=True)
    image = Image.open(drawn).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE)
    image.save(path, optimize=True, pnginfo=notes)


def description_in(png: bytes) -> str | None:
    return Image.open(io.BytesIO(png)).info.get(KEY)


def difference(old: str, new: str) -> str:
    lines = difflib.unified_diff(old.splitlines(), new.splitlines(), n=0, lineterm="")
    return "\n".join(list(lines)[2:])


def refresh_page(page: Path, write: bool, redraw: bool = False) -> list[str]:
    """Run a page, and return what was stale in it."""
    text, names, stale = page.read_text(encoding="utf-8"), {"__name__": "__main__"}, []

    def refresh(block: re.Match) -> str:
        where = f"{page.name}:{text.count(chr(10), 0, block.start()) + 1}"
        printed, figures = run_block(page, block, names)
        output = block["output"] or ""
        if block["code"] or output:
            current = same_text(block["text"] or "", printed)
            if not current:
                stale.append(f"{where}: output\n{difference(block['text'] or '', printed)}")
            if redraw or not current:
                output = f"\n\n```text\n{printed}\n```" if printed else ""
        paths = [page.parent / name for name in IMAGE.findall(block["images"])]
        if paths and len(paths) != len(figures):
            sys.exit(f"{where}: {len(figures)} figures are drawn, but {len(paths)} are shown.")
        for path, figure in zip(paths, figures, strict=False):
            description = describe(figure)
            current = path.exists() and same_figure(description_in(path.read_bytes()), description)
            if not current:
                stale.append(f"{where}: figure {path.name}")
            if write and (redraw or not current):
                save_figure(figure, description, path)
        return block["source"] + output + block["images"]

    with new_session():
        refreshed = BLOCK.sub(refresh, text)
    plt.close("all")
    if write and refreshed != text:
        page.write_text(refreshed, encoding="utf-8")
    return stale


def execute(notebook) -> None:
    """Run a notebook in a kernel of this interpreter, keeping nothing local in its outputs."""
    import nbformat
    from jupyter_client.kernelspec import KernelSpecManager
    from jupyter_client.manager import AsyncKernelManager
    from nbclient import NotebookClient

    setup = f"import runpy; runpy.run_path({str(DOCS / 'staleness.py')!r})['describe_in_pngs']()"
    notebook.cells.insert(0, nbformat.v4.new_code_cell(setup))
    metadata = dict(notebook.metadata)
    # With no folder of kernels to search, "python3" can only be this interpreter.
    manager = AsyncKernelManager(kernel_spec_manager=KernelSpecManager(kernel_dirs=[]))
    # The kernel shows figures inline only where no other backend is asked for.
    environment = {name: value for name, value in os.environ.items() if name != "MPLBACKEND"}
    with tempfile.TemporaryDirectory() as scratch:
        if os.name == "posix":  # socket files need no port
            manager.transport, manager.ip = "ipc", str(Path(scratch, "kernel"))
        client = NotebookClient(
            notebook, km=manager, timeout=300, record_timing=False, coalesce_streams=True
        )
        client.execute(cwd=scratch, env=environment, cleanup_kc=True)
    notebook.metadata = metadata
    del notebook.cells[0]
    for count, cell in enumerate((c for c in notebook.cells if c.cell_type == "code"), 1):
        cell.outputs = [output for output in cell.outputs if output.get("name") != "stderr"]
        for numbered in (cell, *cell.outputs):
            if "execution_count" in numbered:
                numbered.execution_count = count


def shown_by(cell) -> tuple[str, list[str | None]]:
    """Return a cell's text, and the descriptions of its figures."""
    texts, figures = [], []
    for output in cell.get("outputs", []):
        data = output.get("data", {})
        if "image/png" in data:
            figures.append(description_in(base64.b64decode(data["image/png"])))
        else:
            texts.append(data.get("text/plain") or output.get("text", ""))
    return "\n".join(texts), figures


def refresh_notebook(path: Path, write: bool, redraw: bool = False) -> list[str]:
    """Run a notebook, and return what was stale in it.

    A cell that draws says how many figures in its metadata, as in ``{"figures": 1}``, so that one
    which Jupyter shows twice or not at all is noticed.
    """
    import nbformat

    stored, notebook, stale = nbformat.read(path, 4), nbformat.read(path, 4), []
    execute(notebook)
    for number, (old, new) in enumerate(zip(stored.cells, notebook.cells, strict=True), 1):
        where = f"{path.name}, cell {number}"
        (old_text, old_figures), (text, figures) = shown_by(old), shown_by(new)
        if len(figures) != (declared := new.metadata.get("figures", 0)):
            sys.exit(f"{where}: {len(figures)} figures appear, not {declared}.")
        if not same_text(old_text, text):
            stale.append(f"{where}: output\n{difference(old_text, text)}")
        if len(old_figures) != len(figures) or not all(map(same_figure, old_figures, figures)):
            stale.append(f"{where}: figure")
    if write and (stale or redraw):
        nbformat.write(notebook, path)
    return stale


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("paths", nargs="*", type=Path, help="pages or notebooks; all by default")
    mode = parser.add_mutually_exclusive_group()
    mode.add_argument("--check", action="store_true", help="write nothing; fail if stale")
    mode.add_argument("--redraw", action="store_true", help="write all, as after a change of style")
    options = parser.parse_args()
    notebooks = sorted(DOCS.glob("notebooks/*.ipynb"))
    everything = [DOCS.parent / "README.md", *sorted(DOCS.rglob("*.md")), *notebooks]
    failed = False
    for path in options.paths or everything:
        refresh = refresh_notebook if path.suffix == ".ipynb" else refresh_page
        start = time.perf_counter()
        stale = refresh(path.resolve(), not options.check, options.redraw)
        state = "current" if not stale else "STALE" if options.check else "updated"
        print(f"{path.name}: {state} ({time.perf_counter() - start:.1f} s)", flush=True)
        if stale and options.check:
            print(*stale, sep="\n")
            failed = True
    if failed:
        sys.exit("Run `python docs/outputs.py`, read what changed, and commit it.")


if __name__ == "__main__":
    main()
