"""Work on other threads, such as a call to a broker that has gone away and may never return."""

import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from typing import TypeVar

T = TypeVar("T")
Item = TypeVar("Item")

_SECONDS_TO_STOP = 5.0

_second_thread = ThreadPoolExecutor(1, "map")


def in_background(call: Callable[[], T]) -> Future[T]:
    """Run `call` on a thread that, unlike an executor's, can be abandoned."""
    ended = Future[T]()

    def run() -> None:
        try:
            result = call()
        except BaseException as error:
            ended.set_exception(error)
        else:
            ended.set_result(result)

    threading.Thread(target=run, daemon=True).start()
    return ended


def map_from_both_ends(function: Callable[[Item], T], items: Sequence[Item]) -> Iterator[T]:
    """`map` of a pure function, with a second thread that works back from the last item.

    Where no core is free for that thread, the caller waits for one item at most.
    """
    ahead = [_second_thread.submit(function, item) for item in reversed(items[1:])]
    try:
        yield from map(function, items[:1])
        for item in items[1:]:
            future = ahead.pop()
            yield function(item) if future.cancel() else future.result()
    finally:
        for future in ahead:
            future.cancel()


@contextmanager
def repeating(call: Callable[[], None], seconds: float) -> Iterator[None]:
    """Call it every so often, on a thread. Leaving the block waits for a call under way."""
    stop = threading.Event()

    def run() -> None:
        while not stop.wait(seconds):
            call()

    thread = threading.Thread(target=run)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()


def run_until_signalled(run: Callable[[threading.Event], None]) -> None:
    """Call `run` until it ends, or until SIGTERM or SIGINT sets its event.

    It runs on another thread, so that this one can exit on time even if `run` is blocked. Exiting
    before it has stopped loses nothing, since the service is built to survive `kill -9`.
    """
    stop = threading.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: stop.set())
    ended = in_background(lambda: run(stop))
    while not stop.is_set():
        if wait([ended], 0.1).done and not stop.is_set():
            return ended.result()
    wait([ended], _SECONDS_TO_STOP)
    sys.stderr.flush()
    # An ordinary exit would wait for an update in progress, and for clients without a broker.
    os._exit(0)
