import pytest

from stream_igmm.app.store import open_store
from tests.store.history import two_months


@pytest.fixture(scope="session")
def filled(new_location):
    """A store with `two_months`, which tests only read."""
    with open_store(new_location()) as store:
        two_months().record(store)
        yield store
