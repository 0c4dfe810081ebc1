import shutil

import pytest

from harness.browser import chromium
from harness.console import serving
from stream_igmm.app.store import RecordedModel
from stream_igmm.console.backend import Backend
from stream_igmm.demo.history import make_history
from stream_igmm.store.database import open_store
from stream_igmm.store.queries.versions import stored_model
from stream_igmm.store.tables import own_engine
from stream_igmm.wire.models import save_model
from tests.console.browsing import signed_in
from tests.console.provider import running_provider


@pytest.fixture(scope="session")
def history(tmp_path_factory):
    """A folder with the demo's airline in a store, and a model file for each of its fleets."""
    folder = tmp_path_factory.mktemp("history")
    with open_store(folder / "store.db") as store:
        for fleet in make_history(store, seed=0).states.names():
            save_model(stored_model(store, fleet), folder / f"{fleet}.igmm")
        # A store that runs its own engine would refuse what tests write into it.
        with store.writing() as connection:
            connection.execute(own_engine.delete())
    return folder


@pytest.fixture
def backend(history, tmp_path):
    """A copy of the history that a test may change."""
    folder = shutil.copytree(history, tmp_path / "history")
    with open_store(folder / "store.db") as store:
        yield Backend(store, lambda fleet: RecordedModel(store, folder / f"{fleet}.igmm"))
    shutil.rmtree(folder)


@pytest.fixture
def console(backend):
    with serving(backend) as client:
        yield client


@pytest.fixture(scope="module")
def browser():
    with chromium() as running:
        yield running


@pytest.fixture(scope="session")
def provider():
    with running_provider() as running:
        yield running


@pytest.fixture
def colleagues(browser, backend, provider):
    """Two tabs on one console, signed in as `first` and `second`."""
    with signed_in(browser, backend, provider, "first", "second") as pages:
        yield pages
