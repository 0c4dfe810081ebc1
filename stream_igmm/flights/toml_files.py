"""Specs and programmes are TOML files, either a user's or shipped with the package."""

import tomllib
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError

from stream_igmm.errors import InputError
from stream_igmm.text import decode

_LARGEST_FILE = 1_000_000

STRICT = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False)

S = TypeVar("S", bound=BaseModel)


def listed(value: object) -> object:
    """For keys that take one value or a list."""
    return value if isinstance(value, list) else [value]


@dataclass(frozen=True)
class TomlFiles:
    kind: str
    manual: str
    """The page that lists the keys."""

    @property
    def _shelf(self) -> Path:
        return Path(__file__).with_name(f"{self.kind}s")

    def shipped(self) -> list[str]:
        return sorted(file.stem for file in self._shelf.glob("*.toml"))

    def find(self, source: str | PathLike[str], folder: Path = Path()) -> Path:
        """The file at `source` from `folder`, or else the shipped one of that name."""
        path = folder / source
        is_shipped = str(source) in self.shipped() and not path.is_file()
        return self._shelf / f"{source}.toml" if is_shipped else path

    def read(self, path: Path) -> str:
        name = f"the {self.kind} {path}"
        try:
            with path.open("rb") as file:
                content = file.read(_LARGEST_FILE + 1)
        except OSError as error:
            raise InputError(
                f"cannot read {name}: {error.strerror}. "
                f"Give a TOML file, or one of {', '.join(self.shipped())}."
            ) from error
        if len(content) > _LARGEST_FILE:
            raise InputError(
                f"{name} is larger than the limit of {_LARGEST_FILE:,} bytes. "
                "Check that it is the TOML file, and not a file of flights."
            )
        # Pasted text brings no-break spaces, which look like spaces and which TOML refuses.
        return "\n".join(decode(content, name).text.replace("\xa0", " ").splitlines())

    def parse(self, text: str, name: str, schema: type[S]) -> S:
        """`name` is what messages call the text."""
        try:
            tables = tomllib.loads(text)
        except (ValueError, RecursionError) as error:
            raise InputError(
                f"the {self.kind} {name} is not valid TOML: {error}. Correct it."
            ) from error
        try:
            return schema.model_validate(tables)
        except ValidationError as error:
            problems = "; ".join(
                f"{'.'.join(map(str, each['loc'])) or 'file'}: "
                + each["msg"].removeprefix("Value error, ")
                for each in error.errors()
            )
            raise InputError(
                f"the {self.kind} {name} has a mistake. {problems}. {self.manual} lists the keys."
            ) from error


SPECS = TomlFiles("spec", "docs/reference/specs.md")
PROGRAMMES = TomlFiles("programme", "docs/reference/programmes.md")
