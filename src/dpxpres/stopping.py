"""SIGTERM and Ctrl-C. Signals reach only the main thread, so long work in any thread calls `check`."""

import signal
import threading
from types import FrameType

_requested = threading.Event()


class Stopped(BaseException):
    """Unwinds the work in hand. Not an Exception, so that nothing mistakes it for a failed sequence."""

    signal_number: int = signal.SIGINT


def check() -> None:
    if _requested.is_set():
        raise Stopped


def listen() -> None:
    """Turn the first stop signal into `Stopped`, and ignore later ones so that the unwinding can finish."""

    def stop(number: int, _frame: FrameType | None) -> None:
        if not _requested.is_set():
            Stopped.signal_number = number
            _requested.set()
            raise Stopped

    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:  # nohup
            signal.signal(number, stop)
