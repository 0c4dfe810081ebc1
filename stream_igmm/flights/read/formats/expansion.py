"""A limit on how far a file may expand, so that a small file cannot use up the memory."""

from pathlib import Path

from stream_igmm.errors import InputError

MOST_TIMES_ITS_SIZE = 100
ALWAYS_ALLOWED = 64_000_000


def check_expansion(path: Path, amount: int, what: str) -> None:
    """Refuse a file that holds this many bytes or cells, if that is out of proportion to it."""
    limit = max(ALWAYS_ALLOWED, MOST_TIMES_ITS_SIZE * path.stat().st_size)
    if amount > limit:
        raise InputError(
            f"{path} expands to more than {limit:,} {what}. The limit is {MOST_TIMES_ITS_SIZE} "
            f"times a file's size, or {ALWAYS_ALLOWED:,} if that is more. If it really holds "
            "flights, split it or save it as plain CSV."
        )
