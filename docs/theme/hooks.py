"""Turns the manual's formulas into MathML while the site is built, so that it needs no script."""

import html
import re
from importlib import resources

from latex2mathml.converter import convert
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

# The pages and docstrings write these as characters, so that they also read well as plain text.
_SYMBOLS = str.maketrans(
    {"·": r"\cdot ", "∇": r"\nabla ", "∂": r"\partial ", "‖": r"\Vert ", "≈": r"\approx "}
    | {"Δ": r"\Delta ", "Φ": r"\Phi ", "Ψ": r"\Psi "}
)
_FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)


def on_files(files: Files, config: MkDocsConfig) -> None:
    """Add STIX Two Math, since a browser misplaces indices in a font that is not made for them."""
    font = resources.files("ziamath.fonts") / "STIXTwoMath-Regular.ttf"
    files.append(File.generated(config, "theme/math.ttf", content=font.read_bytes()))


def on_page_markdown(markdown: str, **_: object) -> str:
    """A code block whose fence names a file shows that name as its title."""
    return re.sub(r"(?m)^```(\w+) (\S+)$", r'```\1 title="\2"', markdown)


def on_page_content(content: str, **_: object) -> str:
    def mathml(found: re.Match[str]) -> str:
        latex = html.unescape(found[2]).translate(_SYMBOLS)
        return convert(latex, display="block" if found[1] == "div" else "inline")

    return _FORMULA.sub(mathml, content)
