"""report.html: one file with a run's verdict, its main picture, and then all the details."""

import base64
import json
from collections.abc import Iterator, Mapping
from html import escape
from itertools import starmap
from pathlib import Path

from cfrom.core.parallel import processes
from cfrom.io.files import write_text
from cfrom.report.tables import TextTable, cautions, choices, summary_tables, verdict_lines
from cfrom.study.folder import Folder
from cfrom.study.run import Results
from cfrom.study.summary import Summary

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c2330; background: #fff;
       max-width: 62rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: break-word }
h1 { margin-bottom: 0 } h2 { margin-top: 2rem; font-size: 1.15rem }
p, li, figcaption { color: #4a5568 } figure { margin: 2rem 0 } img { max-width: 100% }
div { overflow-x: auto } table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { padding: .2rem .8rem; text-align: right; white-space: nowrap }
.label { text-align: left; white-space: normal } th { border-bottom: 2px solid #1c2330 }
.warnings { background: #fff4e5; border-left: 4px solid #d55e00; padding: .1rem 1rem }
.warnings h2 { margin-top: .8rem } .warnings li { color: #1c2330 }
.verdict { background: #eef5fc; border-left: 4px solid #0072b2; padding: .1rem 1rem }
section { margin: 1rem 0 } .verdict h2 { margin: .8rem 0 0 }
.verdict p { margin: .2rem 0; color: inherit; font-size: 1.15rem }
dl { display: grid; grid-template-columns: auto minmax(0, 1fr); gap: .4rem 1rem }
dt { font-weight: 600 } dd { margin: 0 } code { background: #fff; padding: .1rem .3rem }
tr:nth-child(even) td { background: #f2f4f8 }
"""
_LEGEND = (
    "r is the number of modes, and m the stress rank. The floor is the error of projecting the "
    "snapshots on the modes: no ROM can do better. Test figures are for the snapshots that the ROM "
    "was not trained on. The expected error is the ROM's own estimate of its test error, made "
    "without those snapshots. It is an estimate, and not a bound."
)
_SCALARS = (
    " The errors are those of the velocity and of the temperature or other scalars together, with "
    "each scalar scaled so that it fluctuates as much as the velocity."
)


def write_report(results: Results, folder: Folder) -> None:
    """Draw the pictures, unless the case wants none, and write the page."""
    pictures = {}
    if results.case.settings.output.pictures:
        from cfrom.report.pictures import draw_all  # Matplotlib takes a second to import

        pictures = draw_all(results, folder)
    path, name, summary = folder.file("report.html"), results.case.name, results.summary
    processes().once(lambda: write_text(path, "\n".join(_page(name, summary, pictures))))


def _page(name: str, summary: Summary, pictures: Mapping[Path, str]) -> Iterator[str]:
    yield '<!doctype html>\n<html lang="en">\n<head>\n<meta charset="utf-8">'
    yield '<meta name="viewport" content="width=device-width, initial-scale=1">'
    yield f"<title>{escape(name)}: cfrom report</title>\n<style>{_STYLE}</style>\n</head>\n<body>"
    yield f"<h1>{escape(name)}</h1>\n<p>Computed with cfrom {summary['version']}.</p>"
    (_, answer), *lines = verdict_lines(summary).items()
    yield f'<section class="verdict">\n<h2>Verdict</h2>\n<p>{escape(answer)}</p>\n<dl>'
    for heading, text in lines:
        words, start, command = map(escape, text.partition(": cfrom "))
        yield f"<dt>{heading}</dt><dd>{words}{f': <code>cfrom {command}</code>' * bool(start)}</dd>"
    yield "</dl>\n</section>"
    if doubts := [*summary["fom"]["warnings"], *cautions(summary)]:
        yield '<section class="warnings">\n<h2>Warnings</h2>\n<ul>'
        yield from (f"<li>{escape(line)}</li>" for line in doubts)
        yield "</ul>\n</section>"
    figures = [*starmap(_figure, pictures.items())]
    yield from figures[:1]
    if notices := summary["fom"]["notices"]:
        yield "<h2>Notes</h2>\n<ul>"
        yield from (f"<li>{escape(line)}</li>" for line in notices)
        yield "</ul>"
    for table in summary_tables(summary):
        yield from _table(table)
    if summary["roms"]:
        carried = "heat" in summary["case"] or bool(summary["case"]["scalars"])
        yield f"<p>{_LEGEND}{_SCALARS * carried}</p>\n<ul>"
        yield from (f"<li>{escape(line)}</li>" for line in choices(summary))
        yield "</ul>"
    yield from figures[1:]
    rows = [
        [f"{table}.{key}", json.dumps(value, ensure_ascii=False)]
        for table, values in summary["case"].items()
        for key, value in values.items()
        if value not in ({}, [])
    ]
    yield from _table(TextTable("Settings", ["key", "value"], rows, labels=2))
    yield "</body>\n</html>\n"


def _figure(file: Path, caption: str) -> str:
    source = "data:image/png;base64," + base64.b64encode(file.read_bytes()).decode()
    image = f'<img alt="{escape(caption)}" src="{source}">'
    return f"<figure>{image}\n<figcaption>{escape(caption)}</figcaption></figure>"


def _table(table: TextTable) -> Iterator[str]:
    def row(tag: str, cells: list[str]) -> str:
        kinds = [' class="label"'] * table.labels + [""] * len(cells)
        return "".join(f"<{tag}{k}>{escape(c)}</{tag}>" for k, c in zip(kinds, cells, strict=False))

    yield f"<h2>{escape(table.title)}</h2>\n<div><table>\n<tr>{row('th', table.header)}</tr>"
    yield from (f"<tr>{row('td', cells)}</tr>" for cells in table.rows)
    yield "</table></div>"
