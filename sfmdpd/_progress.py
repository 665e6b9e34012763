"""The bar that a long call shows. Only the outermost call has one."""

import os
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

from tqdm import tqdm

Result = TypeVar("Result")
_SECONDS_BEFORE_BAR = 2.0  # A shorter wait needs no sign of life.
# Often enough to look alive, and too seldom to cost anything
_SECONDS_BETWEEN_DRAWS = 0.25


class Progress:
    """What a call has done so far: items out of a total, and steps of the solver."""

    def __init__(self) -> None:
        self.done = 0
        self.steps = 0


_CURRENT: ContextVar[Progress | None] = ContextVar("progress", default=None)


def count_steps(count: int) -> None:
    """Add to the solver's steps, which show that a fit of unknown length is moving."""
    current = _CURRENT.get()
    if current is not None:
        current.steps += count


def _is_wanted(show: bool | None) -> bool:
    """Return whether to draw: if asked to, or else if someone is watching."""
    disabled = os.environ.get("TQDM_DISABLE", "").lower() not in ("", "0", "false")
    if disabled or sys.stderr is None:
        return False
    if show is not None:
        return show
    in_notebook = type(sys.stderr).__module__.startswith("ipykernel")
    try:
        return in_notebook or sys.stderr.isatty()
    except (AttributeError, ValueError):  # a logger in its place, or a closed file
        return False


@contextmanager
def _drawing(
    progress: Progress, label: str, total: int | None, delay: float
) -> Iterator[None]:
    """Draw from a thread of its own, so that the clock runs while the work is silent."""
    finished = threading.Event()
    bar = tqdm(
        total=total,
        desc=label,
        delay=delay,
        disable=False,
        miniters=0,
        smoothing=0,
        leave=total is not None,
        bar_format="{desc}: {elapsed}{postfix}" if total is None else None,
    )

    def draw() -> None:
        if progress.steps:
            bar.set_postfix_str(f"{progress.steps:,} steps", refresh=False)
        bar.update(progress.done - bar.n)

    def keep_drawing() -> None:
        while not finished.wait(_SECONDS_BETWEEN_DRAWS):
            draw()

    thread = threading.Thread(target=keep_drawing, daemon=True)
    thread.start()
    try:
        yield
    finally:
        finished.set()
        thread.join()
        draw()
        bar.close()


@contextmanager
def watched(
    label: str, total: int | None = None, show: bool | None = None
) -> Iterator[Progress]:
    """Show the progress of some work, which adds to ``done`` if it has a `total`.

    With ``show=None`` the bar appears once the work proves long, on a terminal or in a
    notebook. Work within watched work draws nothing, and its steps count for the whole.
    """
    progress = Progress()
    if _CURRENT.get() is not None:
        yield progress
        return
    token = _CURRENT.set(progress)
    try:
        if _is_wanted(show):
            with _drawing(progress, label, total, 0.0 if show else _SECONDS_BEFORE_BAR):
                yield progress
        else:
            yield progress
    finally:
        _CURRENT.reset(token)


def without_bar(task: Callable[..., Result], *args: object, **kwargs: object) -> Result:
    """Run a task in a worker, which leaves the drawing to the process that sent it."""
    with watched("", show=False):
        return task(*args, **kwargs)
