"""The one kind of error that is meant for users."""


class InputError(ValueError):
    """Something that the user can mend. The message gives the cause and the remedy."""


class FileError(InputError):
    """A file can't be read. The reason doesn't name it, so that a list of files names it once."""

    def __init__(self, source: object, reason: str) -> None:
        super().__init__(source, reason)
        self.source, self.reason = str(source), reason

    def __str__(self) -> str:
        return f"{self.source}: {self.reason}"


def missing_extra(module: str | None, extra: str) -> InputError:
    return InputError(
        f"this needs the extra `{extra}`, for {module}. "
        f"Install it with: pip install 'stream-igmm[{extra}]'"
    )
