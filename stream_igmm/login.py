"""Who is running this, for the decision log."""

from getpass import getuser


def login_name() -> str:
    """Empty if there is none, as in a container that runs under a bare user id."""
    try:
        return getuser()
    except (KeyError, OSError):
        return ""
