"""Progress and notes, on standard error and from the first process only.

A thread shows the work that goes on, so that a step which can't report, such as a factorisation or
a compilation, is seen too.
"""

import contextlib
import sys
import threading
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

from cfrom.core.parallel import is_first

_PATIENCE = 1.5  # seconds of silence in a log file, after which a task gets a line
_SHARE = 0.1  # of a task's time so far: the longest silence later on
_TICK = 0.2  # seconds between two looks at it


@dataclass
class _Task:
    label: str
    total: int
    counted: bool
    done: int = 0
    begun: float = field(default_factory=time.monotonic)

    def __str__(self) -> str:
        share = f"{self.done / self.total:.0%}" if self.total else ""
        share = f"{self.done:,} of {self.total:,} ({share})" if share and self.counted else share
        return f"{self.label}: {share}{', ' * bool(share)}{time.monotonic() - self.begun:,.0f} s"


class _Log:
    """The open `tasks`, from the outermost, and when the last line was `said`."""

    def __init__(self) -> None:
        self.tasks, self.said = list[_Task](), 0.0
        self.bars: Any = None
        self.held: list[str] | None = None

    @contextlib.contextmanager
    def watching(self) -> Iterator[None]:
        if sys.stderr.isatty():
            from rich.console import Console
            from rich.progress import Progress, TimeElapsedColumn

            columns = *Progress.get_default_columns(), TimeElapsedColumn()
            options: dict[str, Any] = {"refresh_per_second": 4, "redirect_stdout": False}
            self.bars = Progress(*columns, console=Console(stderr=True), transient=True, **options)
            with self.bars:
                yield
            return
        ended, self.said, self.bars = threading.Event(), time.monotonic(), None
        (watcher := threading.Thread(target=self._watch, args=[ended], daemon=True)).start()
        try:
            yield
        finally:
            ended.set()
            watcher.join()

    def _watch(self, ended: threading.Event) -> None:
        with contextlib.suppress(OSError, ValueError):  # as from a pipe that is closed
            while not ended.wait(_TICK):
                for task in self.tasks[-1:]:
                    now = time.monotonic()
                    if now - self.said > max(_PATIENCE, _SHARE * (now - task.begun)):
                        _say(str(task))


_LOG = _Log()


def note(text: str) -> None:
    if _LOG.held is None:
        _say(text)
    else:
        _LOG.held.append(text)


@contextlib.contextmanager
def holding_notes() -> Iterator[list[str]]:
    """The list that takes the notes in the place of the terminal. Progress is still shown."""
    before, _LOG.held = _LOG.held, []
    try:
        yield _LOG.held
    finally:
        _LOG.held = before


def _say(text: str) -> None:
    if is_first():
        print(f"{text}\n", end="", file=sys.stderr, flush=True)
        _LOG.said = time.monotonic()


@contextlib.contextmanager
def progress_bar(
    label: str, total: int, shown: bool = True, counted: bool = True
) -> Iterator[Callable[[int], None]]:
    """A function to call with the count so far. A task within one that is `shown` is shown too.

    A log file has only the share that is done, unless the things are worth being `counted`.
    """
    task, log = _Task(label, total, counted), _LOG
    if not ((shown or log.tasks) and is_first()):
        yield lambda _: None
        return
    with contextlib.ExitStack() as stack:
        if not log.tasks:
            stack.enter_context(log.watching())
        log.tasks.append(task)
        stack.callback(log.tasks.pop)
        if (bars := log.bars) is None:
            yield lambda done: setattr(task, "done", done)
        else:
            stack.callback(bars.remove_task, bar := bars.add_task(label, total=total or None))
            yield lambda done: bars.update(bar, completed=done)


def working(label: str, shown: bool = True) -> contextlib.AbstractContextManager[object]:
    """Show a step that has nothing to count, if it lasts."""
    return progress_bar(label, 0, shown)
