"""Freeing what a model leaves behind. Python counts objects, and not the size of their arrays."""

import gc

_LARGE = 20_000  # values in a state


def collect_garbage(size: int) -> None:
    """Free the dropped objects that refer to each other, between two models of some `size`.

    A whole search for such objects takes longer than the work on a small model.
    """
    gc.collect(2 if size > _LARGE else 1)
