"""A list of cfrom's own runs, which keep their equation if they differ in its parameters alone."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from cfrom.core.errors import InputError
from cfrom.core.formulas.parameters import Parameters
from cfrom.fem.equations.flow import Flow, parts_of
from cfrom.io.store import models
from cfrom.io.store.snapshots import stored_snapshots
from cfrom.model.snapshots import Snapshots


def flow_digest(run: Snapshots, listed: Parameters) -> str | None:
    """What runs of one flow share. It is None if the run's flow lacks a `listed` parameter."""
    if (
        not isinstance(flow := run.model, Flow)
        or listed.definitions.keys() - flow.parameters.keys()
    ):
        return None
    own, times = parts_of(flow).data.parameters, run.times[[0, len(run) // 2, -1]]
    given = own.changed(listed.definitions)
    for name, ours, theirs in zip(own.definitions, own.at(times).T, given.at(times).T, strict=True):
        if not np.allclose(ours, theirs, 1e-4, 0):
            raise InputError(f"It was run with {name} = {flow.parameters[name]}, unlike its row.")
    settings, arrays = models.describe(flow, np.zeros(1))
    others = {n: v for n, v in settings.pop("parameters").items() if n not in listed.definitions}
    del settings["viscosity"], settings["initial"]  # the first follows from its formula
    kept = {n: a for n, a in arrays.items() if not n.startswith(("tables/", "fields/initial"))}
    return models.fingerprint({**settings, "parameters": others}, kept, parts_of(flow).space.group)


def on_one_flow(flow: Flow, files: Sequence[Path], listed: Sequence[Parameters]) -> list[Snapshots]:
    """The stored runs, whose flows share the matrices of this one."""
    runs = []
    for file, parameters in zip(files, listed, strict=True):
        run = stored_snapshots(file, flow.with_parameters(parameters.definitions), verify=False)
        facts = {"warnings": [], **run.run}
        if len(run) == 1:
            series = {name: own[-1:] * (name != "time") for name, own in run.series.items()}
            run, facts = (
                replace(run, times=np.zeros(1), series=series),
                facts | {"scheme": "steady"},
            )
        runs.append(replace(run, run=facts))
    return runs
