"""Tables in the terminal."""

import re
from collections.abc import Iterable

from cfrom.report.tables import TextTable


def show(tables: Iterable[TextTable]) -> None:
    for table in tables:
        # A name in a file must not be able to steer the terminal.
        rows = [
            [re.sub(r"[\x00-\x1f\x7f-\x9f]", "?", c) for c in row]
            for row in ([table.title], table.header, *table.rows)
        ]
        widths = [max(map(len, column)) for column in zip(*rows[1:], strict=True)]
        print(rows[0][0])
        for row in (rows[1], ["-" * width for width in widths], *rows[2:]):
            cells = (
                c.ljust(w) if i < table.labels else c.rjust(w)
                for i, (c, w) in enumerate(zip(row, widths, strict=True))
            )
            print("  " + "  ".join(cells).rstrip())
        print()
