"""The page's one file: its style, its script, and the ROM as JSON."""

import base64
import hashlib
import json
from html import escape
from importlib import resources
from string import Template

import numpy as np

from cfrom.io.export.standalone.page.numbers import rom_numbers
from cfrom.io.export.standalone.page.picture import picture_of
from cfrom.io.export.standalone.program import described
from cfrom.reduction.rom.rom import Rom, reduced_model

_SCRIPTS = (
    "algebra",
    "formulas",
    "equations",
    "marching",
    "steady",
    "estimate",
    "rom",
    "picture",
    "plots",
    "controls",
    "page",
)
_KEPT_TYPES = ("<i2", "<u4", "|u1", "<f4")  # any other array is written with doubles


def page_text(rom: Rom, title: str) -> str:
    """The page may load nothing, and may run no script but its own."""
    reduced = reduced_model(rom)
    data = {"rom": rom_numbers(reduced), "picture": picture_of(rom)}
    script = "\n".join(['"use strict";', *(_source(f"{name}.js") for name in _SCRIPTS)])
    return Template(_source("page.html")).substitute(
        title=escape(title.encode(errors="replace").decode()),
        description=escape(described(reduced, rom.method)),
        style=_source("page.css"),
        data=json.dumps(data, default=_encoded, allow_nan=False).replace("<", "\\u003c"),
        script=script,
        hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )


def _source(name: str) -> str:
    return (resources.files(__package__) / "web" / name).read_text(encoding="utf-8")


def _encoded(value: object) -> object:
    array = np.asarray(value)
    if not array.ndim:
        return array.item()
    array = array if array.dtype.str in _KEPT_TYPES else array.astype("<f8")
    return {"type": array.dtype.str[1:], "base64": base64.b64encode(array.tobytes()).decode()}
