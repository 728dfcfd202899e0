"""Keeps Ctrl-C from getting lost in SCS."""

from __future__ import annotations

import io
import signal
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import redirect_stdout
from typing import Any

_SCS_INTERRUPTED = -5
_POLL = 0.002
"""Seconds between repeats of a Ctrl-C, until SCS has heeded it."""


def run_scs(solve: Callable[[], dict[str, Any]]) -> dict[str, Any]:
    """SCS's raw result. A Ctrl-C during the solve stops it, and then reaches its usual handler.

    SCS replaces the process's handler while it runs. It reports a signal that comes during its
    iterations, but forgets one that comes during its set-up or after its last look.
    """
    if threading.current_thread() is threading.main_thread() and hasattr(signal, "sigtimedwait"):
        result, heard = _listening(solve)
    else:
        result, heard = solve(), False
    if heard or result["info"]["status_val"] == _SCS_INTERRUPTED:
        signal.raise_signal(signal.SIGINT)
    return result


def _listening(solve: Callable[[], dict[str, Any]]) -> tuple[dict[str, Any], bool]:
    """Solves in another thread. A signal that the main thread waits for goes to no handler.

    So the wait is unbroken: the solve's end sends SIGURG, which is otherwise ignored.
    """
    heard, main, signals = False, threading.get_ident(), {signal.SIGINT, signal.SIGURG}
    # An interrupted SCS says so on standard output, where the answers go.
    with redirect_stdout(io.StringIO()), ThreadPoolExecutor(1) as pool:
        thread = pool.submit(threading.get_ident).result()
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, ())
        try:
            signal.pthread_sigmask(signal.SIG_BLOCK, signals)
            solving = pool.submit(solve)
            solving.add_done_callback(lambda _: signal.pthread_kill(main, signal.SIGURG))
            while not (heard or solving.done()):
                heard = signal.sigwaitinfo(signals).si_signo == signal.SIGINT
            while not solving.done():
                signal.pthread_kill(thread, signal.SIGINT)
                signal.sigtimedwait(signals, _POLL)
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)
    return solving.result(), heard
