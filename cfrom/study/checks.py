"""The checks of [rom] and [stability] that need no snapshots."""

import numpy as np

from cfrom.core import limits
from cfrom.core.arrays import Array
from cfrom.core.errors import InputError
from cfrom.model.full_model import FullModel
from cfrom.model.snapshots import window_rows
from cfrom.reduction.closures.steady import check_steady
from cfrom.reduction.closures.stress import stress_modes
from cfrom.reduction.closures.table import find_method
from cfrom.reduction.rom.marching import check_integrator
from cfrom.study.schema import Reduction, Settings


def training_rows(rom: Reduction, times: Array) -> slice:
    start, end = rom.train or (-np.inf, np.inf)
    return window_rows(times, start, end, rom.train_every)


def check_reduction(rom: Reduction, times: Array, steady: bool) -> None:
    for method in (*rom.methods, *rom.options):
        find_method(method, max(rom.ranks, default=1), rom.options.get(method, {}))
        for stress_rank in rom.stress_ranks if steady else ():
            check_steady(method, stress_rank, rom.options.get(method))
    check_integrator(rom.integrator, rom.step, np.ptp(times))


def is_centred(model: FullModel, time: float) -> bool:
    """Whether its POD takes the mean off by default."""
    largest = model.fields.sharing.group.max(
        np.abs(model.fields.boundary.values(time)).max(initial=0)
    )
    return largest > 0 or bool(model.fields.others)


def check_ranks(rom: Reduction, times: Array, runs: int, centred: bool) -> None:
    """Taking the mean off costs the snapshots one direction."""
    count = runs * len(times[training_rows(rom, times)])
    limits.check_limit("The number of training snapshots", count, limits.TRAINING_SNAPSHOTS)
    most = count - centred
    ranks = rom.ranks or [1]
    numbers = [stress_modes(m, max(ranks)) for m in rom.stress_ranks if "r" not in str(m)]
    for rank in ranks:
        for stress_rank in rom.stress_ranks:
            stress_modes(stress_rank, rank)
    if (wanted := max(filter(None, [*ranks, *numbers]))) > most:
        raise InputError(
            f"The rank {wanted} is above what {count} training snapshot(s) can give, {most}. "
            "Lower it, or take more snapshots."
        )


def check_stability_keys(settings: Settings) -> None:
    if (asked := settings.stability) is None:
        return
    if settings.snapshots.source or (settings.sweep and settings.sweep.sources):
        raise InputError(
            "[stability] is for the steady states that cfrom solves itself, and not for results "
            "that it reads."
        )
    if settings.time.steady and asked.disturbance:
        raise InputError("stability.disturbance starts a run in time. Give [time] an end.")
    if not (settings.time.steady or asked.disturbance):
        raise InputError(
            "[stability] needs steady = true in [time]. For a run in time that starts from the "
            "steady state and its first mode, give stability.disturbance."
        )
