import pytest

from tests.notify.receivers import MailServer, Webhook


@pytest.fixture(autouse=True)
def _no_proxy(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")


@pytest.fixture
def webhook():
    server = Webhook().start()
    yield server
    server.stop()


@pytest.fixture
def mail():
    server = MailServer().start()
    yield server
    server.stop()
