"""The `stream-igmm` command: its subcommands, environment variables and error messages."""

import atexit
import gc
import os
import sys
from collections import Counter
from functools import partial
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

import stream_igmm
from stream_igmm.cli.commands import (
    alerts,
    backtest,
    console,
    dead_letters,
    demo,
    fit,
    ingest,
    inspect,
    model,
    publish,
    report,
    review,
    serve,
)
from stream_igmm.cli.options import with_groups
from stream_igmm.cli.terminal import note, say
from stream_igmm.errors import InputError, missing_extra

_OBJECTS_BETWEEN_COLLECTIONS = 20_000
_EXTRAS = {
    "alembic": "console",
    "apprise": "notify",
    "authlib": "console",
    "fastapi": "console",
    "httpx2": "console",
    "itsdangerous": "console",
    "jinja2": "report",
    "psycopg": "postgres",
    "pyarrow": "parquet",
    "sqlalchemy": "console",
    "uvicorn": "console",
}


_INPUTS = {"--spec", "--programme", "--info", "--model"}


class _Command(TyperCommand):
    """Refuses a second input where only one is read. Of a repeated setting, the last holds."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        _, _, given = self.make_parser(ctx).parse_args(args=list(args))
        for option, times in Counter(given).items():
            if times > 1 and option.opts[0] in _INPUTS and not option.multiple:
                ctx.fail(f"{option.opts[0]} takes one value, but is given {times} times. Keep one.")
        return super().parse_args(ctx, args)


# Plain help and errors: drawing them with Rich would double the time that `--help` takes.
app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
app.command()(demo.demo)
app.command()(ingest.ingest)
app.command()(inspect.inspect)
app.command()(fit.fit)
app.command()(backtest.backtest)
app.command()(report.report)
app.command()(serve.serve)
app.command()(console.console)
app.command()(model.install)
app.command()(publish.publish)
app.command()(alerts.alerts)
app.command()(alerts.notify)
app.command()(serve.check)
app.command()(demo.simulate)
app.command()(demo.feed)
app.add_typer(review.app, name="review")
app.add_typer(model.app, name="model")
app.add_typer(dead_letters.app, name="dead-letters")
for each in (app, review.app, model.app, dead_letters.app):
    for registered in each.registered_commands:
        registered.cls = _Command
        registered.callback = registered.callback and with_groups(registered.callback)


def _print_version(wanted: bool) -> None:
    if wanted:
        say(f"stream-igmm {stream_igmm.__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Finds unusual flights with a Gaussian mixture that keeps learning.

    Every option is also an environment variable: --batch-size is STREAM_IGMM_BATCH_SIZE.
    """


def main(arguments: list[str] | None = None) -> None:
    # Flights are handled thousands at a time. At the default of 700 objects, each such run lives
    # through enough collections to bring on a full one, which visits every module's objects.
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    # Collecting every module's objects at the exit would take half a second, and gain nothing.
    atexit.register(gc.freeze)
    command = typer.main.get_command(app)
    _assign_environment_variables(command)
    try:
        command(arguments, prog_name="stream-igmm")
    except InputError as error:
        _fail(str(error))
    except ModuleNotFoundError as error:
        if (extra := _EXTRAS.get(str(error.name).partition(".")[0])) is None:
            raise
        _fail(str(missing_extra(error.name, extra)))
    except MemoryError:
        _fail("there is not enough memory. Use fewer flights or parameters, or a larger machine.")


def _assign_environment_variables(command: Any) -> None:
    """Give an option the same variable in every command. Click's names would differ by command."""
    for parameter in command.params:
        flag = next((name for name in parameter.opts if name.startswith("--")), None)
        # --version gets none: deployments often keep the release's number in STREAM_IGMM_VERSION.
        if flag and flag != "--version" and not parameter.envvar:
            parameter.envvar = "STREAM_IGMM_" + flag[2:].upper().replace("-", "_")
            parameter.show_envvar = False
            if parameter.multiple:
                parameter.value_from_envvar = partial(_split_variable, parameter.envvar)
    for subcommand in getattr(command, "commands", {}).values():
        _assign_environment_variables(subcommand)


def _split_variable(variable: str, context: object) -> list[str] | None:
    """Split a list at commas. Click would split it at spaces, which a column's name may hold."""
    return text.split(",") if (text := os.environ.get(variable)) else None


def _fail(message: str) -> None:
    # A message may list causes on indented lines. Any other line break is a user's text.
    first, *causes = message.split("\n  ")
    for line in (f"Error: {first}", *(f"  {cause}" for cause in causes)):
        note(line)
    sys.exit(1)
