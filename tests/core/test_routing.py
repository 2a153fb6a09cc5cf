"""Lists that are spread over the processes, against plain arrays."""

import zlib

import numpy as np
from hypothesis import given, strategies as st

from cfrom.core.parallel import ALONE
from cfrom.core.routing import positions, windows
from cfrom.io.store.checksums import joined_checksum
from tests import helpers

NUMBERS = st.lists(st.integers(0, 2_000_000), max_size=40)


@given(NUMBERS)
def test_the_windows_have_every_number_once_and_are_short(numbers):
    numbers = np.array(numbers, int)
    found = windows(numbers)
    assert sorted(i for _, _, own in found for i in own) == list(range(len(numbers)))
    for low, high, own in found:
        assert (low, high - 1) == (numbers[own].min(), numbers[own].max())
        assert high - low <= 4096 * len(own)


@given(NUMBERS, NUMBERS)
def test_positions_are_those_of_a_search(known, wanted):
    known, wanted = sorted(set(known)), [*wanted, *known[::2]]
    expected = [known.index(number) if number in known else -1 for number in wanted]
    assert positions(np.array(known, int), np.array(wanted, int)).tolist() == expected


@given(st.lists(st.integers(0, 300), min_size=1, max_size=5), st.integers(0, 99))
def test_the_checksums_of_stretches_give_that_of_the_whole(sizes, seed):
    random, firsts = np.random.default_rng(seed), np.cumsum([0, *sizes])
    values = random.normal(size=sum(sizes))
    stretches = [
        (firsts[i], values[firsts[i] : firsts[i + 1]]) for i in random.permutation(len(sizes))
    ]
    assert joined_checksum(ALONE, stretches, len(values)) == zlib.crc32(
        values.astype("<f8").tobytes()
    )


def test_lists_and_exchanges_on_three_processes(petsc):
    """Each process has some of the entries, and one has none of the list."""
    script = """
import numpy as np
from cfrom.core.parallel import processes
from cfrom.core.routing import SpreadList, sorted_places
from cfrom.core.sharing import Sharing
from cfrom.solvers.choice import connect
group = processes()
for seed in range(5):
    random = np.random.default_rng(seed)
    whole, keys = random.normal(size=(60, 2)), random.permutation(1000)[:60]
    own = np.split(np.arange(60), [25, 25])[group.rank]
    wanted = random.integers(60, size=(3, 30))[group.rank]
    assert np.array_equal(SpreadList(group, whole[own]).take(wanted), whole[wanted])
    assert np.array_equal(sorted_places(group, keys[own], 1000), np.argsort(np.argsort(keys))[own])
    holds = random.random((3, 60)) < 0.5
    holds[0] |= ~holds.any(0)
    shares, mine = random.normal(size=(3, 60, 2)) * holds[..., None], holds[group.rank]
    sharing = Sharing(group, np.flatnonzero(mine), 60, 60, holds.argmax(0)[mine], connect)
    assert np.allclose(sharing.add(shares[group.rank, mine]), shares.sum(0)[mine])
    assert np.array_equal(sharing.collect(whole[mine]), whole)
    norm = sharing.norm(shares[group.rank, mine, 0])
    assert np.isclose(norm, np.linalg.norm(shares.sum(0)[:, 0]))
    ranks = sharing.greatest(np.full(mine.sum(), group.rank))
    assert np.array_equal(ranks, 2 - holds[::-1].argmax(0)[mine])
print(group.max(np.nan if group.rank == 1 else 1), group.max(-np.inf), group.max(group.rank))
"""
    done = helpers.python("-c", script, processes=3)
    assert done.stdout == "nan -inf 2.0\n", done.stderr
