"""Reading files on every core, in processes that a file may kill."""

import gc
import multiprocessing
import os
import signal
import threading
from collections import deque
from collections.abc import Generator, Sequence
from concurrent.futures import Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import closing
from typing import NamedTuple

from stream_igmm.app.ingest.programme import Aircraft
from stream_igmm.app.ingest.reading import Content, read_file

_MOST_WORKERS = 8  # More would only wait for the one process that stores what they read.
_READ_AHEAD = 64
_KEPT_MEMORY = 30 << 20
_DIED = "the process that read it died, perhaps for want of memory. Split the file."


class Job(NamedTuple):
    path: str
    aircraft: Aircraft


_jobs: Sequence[Job] = ()
"""In a worker, which has them from its parent's memory."""


def read_all(jobs: Sequence[Job]) -> Generator[list[Content], None, None]:
    """What each file holds, in the order of the jobs."""
    done = 0
    while done < len(jobs):
        try:
            with closing(_in_a_pool(jobs[done:])) as results:
                for contents in results:
                    done += 1
                    yield contents
        except BrokenProcessPool:
            # Any of the files in hand may be the cause, so the next is tried alone.
            try:
                [contents] = _in_a_pool(jobs[done : done + 1])
            except BrokenProcessPool:
                contents = [Content(refusal=_DIED)]
            done += 1
            yield contents


def _in_a_pool(jobs: Sequence[Job]) -> Generator[list[Content], None, None]:
    # A forked worker starts at once. Any other would take a second to import the libraries.
    context, count = multiprocessing.get_context("fork"), min(_cores(), _MOST_WORKERS, len(jobs))
    pool = ProcessPoolExecutor(count, context, _start_worker, (jobs,))
    running: deque[Future[list[Content]]] = deque()
    try:
        for index in range(len(jobs)):
            running.append(pool.submit(_work, index))
            if len(running) > _READ_AHEAD:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _start_worker(jobs: Sequence[Job]) -> None:
    global _jobs
    _jobs = jobs
    gc.freeze()  # The parent's connections must not be closed from here.
    # Once glibc has freed a block this large, it keeps memory for the next file instead of
    # handing it back and faulting it in again, which takes a sixth of the time.
    bytes(_KEPT_MEMORY)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    threading.Thread(target=_exit_with_parent, daemon=True).start()


def _exit_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _work(index: int) -> list[Content]:
    return read_file(*_jobs[index])
