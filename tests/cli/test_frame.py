import subprocess
import sys
from importlib.metadata import version

import pytest

from stream_igmm.cli import terminal
from tests.cli.running import run, succeed


def test_help_loads_no_heavy_library():
    code = (
        "import sys; from stream_igmm.cli.main import main\n"
        "try: main(['--help'])\n"
        "finally: print(*sys.modules)"
    )
    words = set(subprocess.check_output([sys.executable, "-c", code], text=True).split())
    assert "backtest" in words
    assert not words & {"numpy", "pandas", "sklearn", "confluent_kafka", "rich"}


def test_version_is_the_packages(monkeypatch):
    assert succeed("--version") == f"stream-igmm {version('stream-igmm')}\n"
    monkeypatch.setenv("STREAM_IGMM_VERSION", "1")
    assert run("model", "show", "absent.igmm").code == 1


@pytest.mark.parametrize(
    ("command", "option"),
    [("fit a.csv", "--spec"), ("inspect a.csv", "--spec"), ("publish a.csv", "--model")],
)
def test_a_second_input_is_refused_where_only_one_is_read(command, option):
    ran = run(*command.split(), option, "a320-landing", f"{option}=ngafid-takeoff")
    assert ran.code == 2
    assert option in ran.err.splitlines()[-1]


def test_the_last_of_a_repeated_setting_holds():
    ran = run("fit", "a.csv", "--out", "m.igmm", "--alpha", "0.01", "--alpha", "7")
    assert ran.code == 1
    assert "alpha is 7" in ran.err


def test_the_package_runs_as_a_module():
    helped = subprocess.check_output([sys.executable, "-m", "stream_igmm", "--help"], text=True)
    assert helped.startswith("Usage: stream-igmm ")


@pytest.mark.parametrize(
    ("text", "shown"),
    [
        ("\x1b[2J\x9b", r"\x1b[2J\x9b"),
        ("a\r\nb\u2028", r"a\r\nb\u2028"),
        ("\u202egnp", r"\u202egnp"),
        ("[red]<b>é 東京", "[red]<b>é 東京"),
    ],
)
def test_users_text_stays_text_on_the_terminal(capsys, text, shown):
    terminal.say(text)
    terminal.table(["id", "n"], [[text, 1]])
    terminal.note(text)
    printed = capsys.readouterr()
    assert printed.out.splitlines()[::2] == [shown, f"{shown}  1"]
    assert printed.err == f"{shown}\n"


def test_a_flood_of_notes_is_cut_short_and_counted(capsys):
    terminal.note_some(["skipped"] * 1020, "files")
    assert capsys.readouterr().err.splitlines()[19:] == ["skipped", "... and 1,000 more files."]
