"""Tables and sentences in the terminal."""

import re
import textwrap
from collections.abc import Iterable, Mapping

from cfrom.report.tables import TextTable

_WIDTH = 100


def show(tables: Iterable[TextTable]) -> None:
    for table in tables:
        rows = [[*map(_printable, row)] for row in ([table.title], table.header, *table.rows)]
        widths = [max(map(len, column)) for column in zip(*rows[1:], strict=True)]
        print(rows[0][0])
        for row in (rows[1], ["-" * width for width in widths], *rows[2:]):
            cells = (
                c.ljust(w) if i < table.labels else c.rjust(w)
                for i, (c, w) in enumerate(zip(row, widths, strict=True))
            )
            print("  " + "  ".join(cells).rstrip())
        print()


def show_lines(lines: Mapping[str, str]) -> None:
    """Sentences beside their headings. A command that ends one has a line of its own."""
    indent = " " * (2 + max(map(len, lines)))
    for heading, text in lines.items():
        words, start, command = _printable(text).partition(": cfrom ")
        first = f"{heading}:".ljust(len(indent))
        print(
            textwrap.fill(
                words + start[:1],
                _WIDTH,
                initial_indent=first,
                subsequent_indent=indent,
                break_on_hyphens=False,
            )
        )
        if start:
            print(f"{indent}cfrom {command}")


def _printable(text: str) -> str:
    """A name in a file must not be able to steer the terminal."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f]", "?", text)
