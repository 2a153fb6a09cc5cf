"""The keywords and data lines of an Abaqus input file."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from cfrom.core.arrays import Array
from cfrom.core.errors import InputError
from cfrom.io.meshes.includes import expanded

# *Include, and the keywords whose data may be in another file.
_INPUT = (
    r"(?im)^[ \t]*\*(?P<head>(?:include|node|element)[ \t]*,.*?)[ \t]*\binput[ \t]*="
    r'(?P<file>[ \t]*"[^"\n]*"|[^,\n]*)(?P<tail>.*)'
)
# A keyword's line goes on after a comma, unless data follow.
_CONTINUED = r"(?im)(^[ \t]*\*.*,)[ \t]*\n(?=[^*\n]*=|[ \t]*(generate|internal|unsorted)\b)"


@dataclass(frozen=True)
class Card:
    """A `keyword` and the keys of its `options` are in lower case, with no spaces."""

    keyword: str
    options: dict[str, str]
    body: str

    def rows(self) -> list[list[str]]:
        """The fields of each data line. One that is left out is empty."""
        lines = (line.rstrip(", \t") for line in self.body.splitlines())
        return [
            _fields(line) if "," in line or '"' in line else line.split() for line in lines if line
        ]

    def numbers(self, width: int) -> Array:
        """The first fields (lines, width). An empty one is zero, and an exponent may have a D."""
        rows = Card("", {}, re.sub(r"(?<=[\d.])[dD]", "e", self.body)).rows()
        table = [
            [field or "0" for field in row[:width]] + ["0"] * (width - len(row)) for row in rows
        ]
        return np.array(table, float).reshape(-1, width)


def read_cards(file: Path) -> Iterator[Card]:
    def keyword_line(found: re.Match[str]) -> str:
        line = f"*{found['head']}{found['tail']}".rstrip(", \t")
        return "" if found["head"].lower().startswith("include") else f"{line}\n"

    text = re.sub(r"(?m)^[ \t]*\*\*.*\n?", "", expanded(file, _INPUT, keyword_line))
    for _ in range(5):
        text, count = re.subn(_CONTINUED, r"\1", text)
        if not count:
            break
    sections = re.split(r"(?m)^[ \t]*\*", text)[1:]
    if not sections:
        raise InputError("It has no keyword of Abaqus's. If it is in AVS's format, name it .avs.")
    for section in sections:
        head, _, body = section.partition("\n")
        keyword, *words = _fields(head)
        pairs = (word.partition("=") for word in words)
        options = {key.replace(" ", "").lower(): value.strip() for key, _, value in pairs}
        yield Card(keyword.replace(" ", "").lower(), options, body)


def _fields(line: str) -> list[str]:
    if '"' not in line:
        return [field.strip() for field in line.split(",")]
    return [
        f.replace('"', "").strip() for f in re.findall(r'((?:"[^"]*"|[^,])*)(?:,|$)', line)[:-1]
    ]
