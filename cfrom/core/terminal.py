"""Progress and notes, on standard error and from the first process only."""

import contextlib
import sys
import time
from collections.abc import Callable, Iterator

from cfrom.core.parallel import is_first


def note(text: str) -> None:
    if is_first():
        print(text, file=sys.stderr, flush=True)


@contextlib.contextmanager
def progress_bar(
    label: str, total: int, shown: bool = True, counted: bool = True
) -> Iterator[Callable[[int], None]]:
    """A function to call with the count so far. In a log file, a line every ten seconds or more.

    That line has only the share that is done, unless the things are worth being `counted`.
    """
    if not (shown and is_first()):
        yield lambda _: None
    elif sys.stderr.isatty():
        from rich.console import Console
        from rich.progress import Progress

        with Progress(console=Console(stderr=True), transient=True, refresh_per_second=4) as bar:
            task = bar.add_task(label, total=total)
            yield lambda done: bar.update(task, completed=done)
    else:
        begun = said = time.monotonic()

        def report(done: int) -> None:
            nonlocal said
            if (now := time.monotonic()) - said > max(10, (now - begun) / 10):
                share = f"{done / total:.0%}"
                note(
                    f"{label}: {done:,} of {total:,} ({share})" if counted else f"{label}: {share}"
                )
                said = now

        yield report
