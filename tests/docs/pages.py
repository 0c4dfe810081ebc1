"""Follows a page of the manual as a reader would, in an empty folder.

A fenced block is run if it is `sh` or `python`, and saved if it is titled, as in
```toml title="takeoff.toml"```. A comment such as `<!-- not run: needs Docker -->` on the line
before a block leaves it out.
"""

import os
import re
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

from tests.app.ingest.school import lesson
from tests.flights.logs import garmin

ROOT = Path(__file__).parents[2]

_BLOCK = re.compile(
    r"(?P<excuse>^<!-- not run: .+ -->\n+)?"
    r'^```(?P<language>\w*)(?: title="(?P<title>[^"]+)")?\n(?P<body>(?s:.*?))^```$',
    re.MULTILINE,
)
_INTERPRETERS = {"sh": ["bash", "-euo", "pipefail", "-c"], "python": [sys.executable, "-c"]}


class Step(NamedTuple):
    source: str
    out: str


def follow(page, folder, **variables):
    """Each block is a process of its own. One that fails, fails the test."""
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    environment = os.environ | {"PATH": path, "STREAM_IGMM_SETTLE": "0"} | variables
    steps = []
    for block in _BLOCK.finditer((ROOT / page).read_text(encoding="utf-8")):
        source = block["body"]
        if block["excuse"]:
            continue
        if block["title"]:
            (folder / block["title"]).write_text(source, encoding="utf-8")
        elif interpreter := _INTERPRETERS.get(block["language"]):
            ran = subprocess.run(
                [*interpreter, source], cwd=folder, env=environment, capture_output=True, text=True
            )
            assert ran.returncode == 0, f"{page}:\n{source}\n{ran.stderr}"
            steps.append(Step(source, ran.stdout))
    assert steps, f"{page} has nothing to run"
    return steps


def output_of(steps, command):
    """What the first block that holds `command` printed."""
    return next(step.out for step in steps if command in step.source)


def copy_cards(folder):
    """The reader's own `logs/`: three Garmin logs, with five landings and a go-around."""
    (card := folder / "logs" / "N123AB").mkdir(parents=True)
    for day, circuits in enumerate(["LGL", "LL", "L"]):
        log = lesson(day, circuits)
        text = garmin(log.assign(AltMSL=log.AltAGL + 800))
        (card / f"log_24031{day}_090000_KXYZ.csv").write_text(text)
