"""The CRC-32 of an array, of which each process has some stretches."""

import functools
import operator
import zlib
from collections.abc import Iterable

import numpy as np

from cfrom.core.arrays import Array
from cfrom.core.parallel import Group

# A checksum is a polynomial over two digits, whose highest bit is the constant.
_ONE, _MODULUS = 1 << 31, 0xEDB88320


def checksum(*arrays: Array, start: int = 0) -> int:
    for array in arrays:
        start = zlib.crc32(np.ascontiguousarray(array, "<f8").ravel().data, start)
    return start


def joined_checksum(group: Group, stretches: Iterable[tuple[int, Array]], size: int) -> int:
    """The `checksum` of `size` numbers, from `stretches` that each come with their first place.

    Each stretch adds its own checksum, times x to the number of bits that follow it.
    """
    terms = (
        _product(checksum(values), _power(64 * (size - first - len(values))))
        for first, values in stretches
    )
    return functools.reduce(operator.xor, group.gather(functools.reduce(operator.xor, terms, 0)))


@functools.lru_cache(maxsize=1024)
def _power(exponent: int) -> int:
    if exponent < 2:
        return _ONE >> exponent
    root = _power(exponent // 2)
    return _product(_product(root, root), _ONE >> exponent % 2)


def _product(first: int, second: int) -> int:
    total = 0
    for degree in range(32):
        total ^= second if first & _ONE >> degree else 0
        second = second >> 1 ^ (_MODULUS if second & 1 else 0)
    return total
