"""What the console asks of its store. Results are plain values, with times in UTC and no NaN."""

from stream_igmm.errors import InputError


class NotFound(InputError):
    """The store has no such fleet, flight, alert, pattern or version."""
