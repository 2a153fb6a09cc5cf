"""The manual's Markdown extension. It turns formulas into MathML, so that they need no script."""

import html
import re
from importlib import resources
from pathlib import Path

from latex2mathml.converter import convert
from markdown import Extension, Markdown
from markdown.postprocessors import Postprocessor
from markdown.preprocessors import Preprocessor
from pymdownx.slugs import slugify as slugify

# The pages and docstrings write these as characters, so that they also read well as plain text.
_SYMBOLS = str.maketrans(
    {"·": r"\cdot ", "∇": r"\nabla ", "∂": r"\partial ", "‖": r"\Vert ", "≈": r"\approx "}
    | {"Δ": r"\Delta ", "Φ": r"\Phi ", "Ψ": r"\Psi "}
)
_FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)

# A browser misplaces indices in a font that is not made for them, so the site has STIX Two Math.
# Zensical's settings take `slugify` from here, which makes this run before it lists the files.
if not (font := Path(__file__).with_name("math.ttf")).exists():
    font.write_bytes((resources.files("ziamath.fonts") / "STIXTwoMath-Regular.ttf").read_bytes())


class FileTitles(Preprocessor):
    """A code block whose fence names a file shows that name as its title."""

    def run(self, lines: list[str]) -> list[str]:
        return [re.sub(r"^```(\w+) (\S+)$", r'```\1 title="\2"', line) for line in lines]


class MathMl(Postprocessor):
    def run(self, text: str) -> str:
        def mathml(found: re.Match[str]) -> str:
            latex = html.unescape(found[2]).translate(_SYMBOLS)
            return convert(latex, display="block" if found[1] == "div" else "inline")

        return _FORMULA.sub(mathml, text)


class Manual(Extension):
    def extendMarkdown(self, md: Markdown) -> None:
        md.preprocessors.register(FileTitles(md), "file_titles", 100)  # before the fences
        md.postprocessors.register(MathMl(md), "mathml", 0)
