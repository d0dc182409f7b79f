"""Build the manual as a site that needs no network. A broken link, anchor or equation fails it.

Usage: python docs/build.py [--site-dir site]

No code of the manual runs here; outputs.py does that. The `on_` functions are hooks of MkDocs.
"""

import argparse
import base64
import html
import json
import logging
import os
import re
from pathlib import Path

from latex2mathml.converter import convert
from mkdocs.commands.build import build
from mkdocs.config import load_config
from mkdocs.structure.files import File, Files
from pygments import highlight
from pygments.formatters import HtmlFormatter
from pygments.lexers import PythonLexer, TextLexer

DOCS = Path(__file__).resolve().parent
ROOT = DOCS.parent
LINK_UPWARDS = re.compile(r"\[(?P<text>[^\]]*)\]\((?P<path>\.\./[^)#]+)(?:#[^)]*)?\)")
MATH_BLOCK = re.compile(r"^( *)```math\n(.*?)^ *```$", re.MULTILINE | re.DOTALL)
MATH = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)
FUNCTION = re.compile(r"<mi>(log|exp)</mi>")
OPERATOR = re.compile(r"<mi>(~|&#x0007E;|&#x0223C;|&#x000B1;|&#x000D7;)</mi>")
log = logging.getLogger("mkdocs.manual")


def notebook_files(path: Path) -> dict[str, str | bytes]:
    """Return the page and the images that show a notebook with its stored outputs."""
    parts, images = [], {}
    for cell in json.loads(path.read_text(encoding="utf-8"))["cells"]:
        source = "".join(cell["source"])
        parts.append(f"```python\n{source}\n```" if cell["cell_type"] == "code" else source)
        for output in cell.get("outputs", []):
            data = {kind: "".join(lines) for kind, lines in output.get("data", {}).items()}
            if "image/png" in data:
                name = f"{path.stem}-{len(images) + 1}.png"
                images[name] = base64.b64decode(data["image/png"])
                parts.append(f"![The figure that this cell draws]({name})")
            elif "text/html" in data:
                parts.append(f'<div class="output">{data["text/html"]}</div>')
            else:
                text = data.get("text/plain") or "".join(output["text"])
                parts.append(f"```text\n{text.rstrip()}\n```")
    parts.append(f"This page is the notebook [{path.name}]({path.name}).\n")
    return {f"{path.stem}.md": "\n\n".join(parts), **images}


def source_page(path: Path) -> str:
    """Return a file of the repository as a page with an anchor on each line."""
    lexer = (PythonLexer if path.suffix == ".py" else TextLexer)(stripnl=False)
    formatter = HtmlFormatter(full=True, lineanchors="L", title=path.name, encoding="utf-8")
    return highlight(path.read_text(encoding="utf-8"), lexer, formatter).decode()


def line_of(text: str, path: Path) -> str:
    """Return the anchor of the definition that a link such as [`pirls`](...) names."""
    named = re.fullmatch(r"`(?:\w+\.)*(\w+)(?:\(\))?`", text)
    if path.suffix != ".py" or not named or named[1] == "py":
        return ""
    pattern = re.compile(rf" *(?:def|class) {named[1]}\b|{named[1]}\b.* = ")
    for number, line in enumerate(path.read_text(encoding="utf-8").splitlines(), 1):
        if pattern.match(line):
            return f"#L-{number}"
    log.warning("%s does not define %s.", path.relative_to(ROOT), text)
    return ""


def on_files(files: Files, config) -> Files:
    """Add a page for each notebook."""
    for path in sorted(DOCS.glob("notebooks/*.ipynb")):
        for name, content in notebook_files(path).items():
            files.append(File.generated(config, f"notebooks/{name}", content=content))
    return files


def on_page_markdown(markdown: str, page, config, files: Files) -> str:
    """Turn the links and equations that work in a repository viewer into those of the site."""
    folder = (DOCS / page.file.src_uri).parent

    def relink(link: re.Match) -> str:
        target = (folder / link["path"]).resolve()
        if target.is_relative_to(DOCS) or not target.is_file():
            return link[0]  # MkDocs checks it
        name = f"source/{target.relative_to(ROOT).as_posix().lstrip('.')}.html"
        if not files.get_file_from_path(name):
            files.append(File.generated(config, name, content=source_page(target)))
        relative = Path(os.path.relpath(DOCS / name, folder)).as_posix()
        return f"[{link['text']}]({relative}{line_of(link['text'], target)})"

    markdown = re.sub(r"(\]\([^)]*notebooks/\w+)\.ipynb\)", r"\1.md)", markdown)
    return MATH_BLOCK.sub(r"\1$$\n\2\1$$", LINK_UPWARDS.sub(relink, markdown))


def on_page_content(content: str, page, **_) -> str:
    """Replace TeX by MathML, which browsers draw without a script."""

    def mathml(equation: re.Match) -> str:
        tag, tex = equation[1], html.unescape(equation[2])
        converted = convert(tex, display="block" if tag == "div" else "inline")
        if unknown := re.findall(r"\\[A-Za-z]+|<mi>&</mi>", converted):
            log.warning("%s: %s is not understood in %s", page.file.src_uri, unknown[0], tex)
        # The converter leaves functions and some operators unspaced, and a caret for a hat.
        converted = FUNCTION.sub(r'<mo lspace="0.1em" rspace="0.15em">\1</mo>', converted)
        converted = OPERATOR.sub(r'<mo lspace="0.25em" rspace="0.25em">\1</mo>', converted)
        converted = converted.replace("<mo>&#x0005E;</mo>", '<mo stretchy="false">&#x2C6;</mo>')
        return f'<{tag} class="equation">{converted}</{tag}>'

    return MATH.sub(mathml, content)


def main() -> None:
    parser = argparse.ArgumentParser(description="Build the manual.")
    parser.add_argument("--site-dir", type=Path, default=ROOT / "site")
    site = parser.parse_args().site_dir.resolve()
    logging.basicConfig(format="%(levelname)s: %(message)s")  # why a strict build fails
    build(load_config(str(ROOT / "mkdocs.yml"), site_dir=str(site), strict=True))
    print(f"Built {site / 'index.html'}")


if __name__ == "__main__":
    main()
