"""A model's parameters and tables as plain data, and back."""

import itertools
from collections.abc import Mapping
from typing import Any

import h5py
import numpy as np

from cfrom.core.arrays import Array
from cfrom.core.formulas.parameters import Parameters
from cfrom.core.formulas.tables import Table


def describe_parameters(named: Parameters) -> dict[str, object]:
    """A parameter that is a table has its number, which counts on from the named tables."""
    numbers = itertools.count(len(named.tables))
    return {
        name: {"table": next(numbers)} if isinstance(given, Table) else given
        for name, given in named.definitions.items()
    }


def table_arrays(named: Parameters) -> dict[str, Array]:
    tables = (
        t for t in (*named.tables.values(), *named.definitions.values()) if isinstance(t, Table)
    )
    return {f"tables/{i}": np.c_[table.times, table.values] for i, table in enumerate(tables)}


def stored_parameters(settings: Mapping[str, Any], file: h5py.File) -> Parameters:
    def table(number: int) -> Table:
        return Table(*file[f"tables/{number}"][:].T)

    definitions = {
        name: table(given["table"]) if isinstance(given, dict) else given
        for name, given in settings.get("parameters", {}).items()
    }
    return Parameters(
        definitions, {name: table(i) for i, name in enumerate(settings.get("tables", ()))}
    )
