"""Running a call that may never return, such as one to a broker that has gone away."""

import threading
from collections.abc import Callable
from concurrent.futures import Future


def in_background(call: Callable[[], None]) -> Future[None]:
    """Run `call` on a thread that, unlike an executor's, can be abandoned."""
    ended = Future[None]()

    def run() -> None:
        try:
            call()
        except BaseException as error:
            ended.set_exception(error)
        else:
            ended.set_result(None)

    threading.Thread(target=run, daemon=True).start()
    return ended
