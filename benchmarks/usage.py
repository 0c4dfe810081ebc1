"""What a command takes, when it is run to its end as a new process."""

import os
import subprocess
import tempfile
import time
from typing import NamedTuple


class Usage(NamedTuple):
    seconds: float
    processor: float
    """In seconds, with those of its children."""
    megabytes: float
    """The peak of its largest process."""
    printed: str


def usage_of(*command, folder=None, **variables):
    started, words, environment = time.monotonic(), list(map(str, command)), os.environ | variables
    with tempfile.TemporaryFile("w+") as output:
        process = subprocess.Popen(words, cwd=folder, env=environment, stdout=output, stderr=output)
        _, process.returncode, used = os.wait4(process.pid, 0)
        seconds = time.monotonic() - started
        output.seek(0)
        printed = output.read()
    assert process.returncode == 0, printed
    return Usage(seconds, used.ru_utime + used.ru_stime, used.ru_maxrss / 1024, printed)
