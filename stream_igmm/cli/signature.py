"""The options that say who changes a model, why, and which fit they mean."""

from typing import Annotated

from typer import Option

By = Annotated[
    str | None,
    Option("--by", metavar="NAME", help="Who decides, for the log.  [default: the login name]"),
]
Reason = Annotated[str, Option("--reason", help="Why, for the log.", show_default=False)]
Lineage = Annotated[
    str | None,
    Option(
        "--lineage",
        metavar="FIT",
        help="As `review list` prints it. Refuses another fit, file or fleet.",
    ),
]
