import pytest

from stream_igmm.errors import InputError
from stream_igmm.flights.details.anonymity import pseudonym


def test_a_pseudonym_is_the_start_of_hmac_sha256():
    assert pseudonym("Hi There", b"\x0b" * 20) == "b0344c61d8db38535ca8afce"  # RFC 4231, case 1


def test_a_key_that_could_be_guessed_is_refused():
    with pytest.raises(InputError, match="at least 16"):
        pseudonym("F-1", b"secret")
