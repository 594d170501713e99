"""How long work says how far it is, without knowing who is looking."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Literal

from dpxpres import stopping

Advance = Callable[[int], None]
Unit = Literal["bytes", "files"]
Display = Callable[[str, int, Unit], AbstractContextManager[Advance]]

_display: Display | None = None


def show_on(display: Display) -> None:
    global _display
    _display = display


def unwatched(_amount: int) -> None:
    """The `Advance` of work that nobody watches. Like every `Advance`, it raises after a stop signal."""
    stopping.check()


@contextmanager
def meter(label: str, total: int, unit: Unit = "bytes") -> Iterator[Advance]:
    """Yield a function to call, from any thread, with each amount of work done."""
    if _display is None:
        yield unwatched
        return
    with _display(label, total, unit) as show:

        def advance(amount: int) -> None:
            stopping.check()
            show(amount)

        yield advance
