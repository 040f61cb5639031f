"""A progress bar for long work: on a terminal, and never in a pipe."""

import sys
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from typing import TypeVar

Item = TypeVar("Item")

QUIET_SECONDS = 0.5

_nested = ContextVar("nested", default=False)


@contextmanager
def progress(description: str) -> Iterator[Callable[[int, int], None]]:
    """A bar on standard error, if that is a terminal, which is erased at the end.

    Only the outermost bar shows, and only once the work has taken `QUIET_SECONDS`.

    Parameters
    ----------
    description
        The words beside the bar.

    Yields
    ------
    Callable
        To call with (done, total) as the work goes on.
    """
    began, hidden = time.monotonic(), _nested.get() or not sys.stderr.isatty()
    with ExitStack() as stack:
        stack.callback(_nested.set, _nested.get())
        _nested.set(True)
        bar = None

        def report(done: int, total: int) -> None:
            nonlocal bar
            if bar is None:
                if hidden or time.monotonic() - began < QUIET_SECONDS:
                    return
                from rich.console import Console
                from rich.progress import Progress

                bar = stack.enter_context(Progress(console=Console(stderr=True), transient=True))
                bar.add_task(description)
            bar.update(bar.task_ids[0], completed=done, total=total)

        yield report


def track(items: Iterable[Item], description: str, total: int) -> Iterator[Item]:
    """Pass `items` through, counting them on a progress bar.

    Parameters
    ----------
    items
        Each counts as done when the next is asked for.
    description
        The words beside the bar.
    total
        How many there will be.

    Yields
    ------
    Item
        Each of them, in order.
    """
    with progress(description) as report:
        for done, item in enumerate(items, start=1):
            yield item
            report(done, total)
