"""The one kind of error that is meant for users."""


class InputError(ValueError):
    """Something that the user can mend. The message gives the cause and the remedy."""


def missing_extra(module: str | None, extra: str) -> InputError:
    return InputError(f"this needs {module}. Install it with: pip install 'stream-igmm[{extra}]'")
