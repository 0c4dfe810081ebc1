"""A console for a test: on a thread of this process, or as the command that an operator runs."""

import subprocess
import threading
from contextlib import contextmanager

import httpx2

from harness.broker.kafka import free_port, wait_until
from harness.broker.service import STREAM_IGMM
from stream_igmm.console.access.settings import Access
from stream_igmm.console.server import listen, serve


class Client(httpx2.Client):
    def __init__(self, port):
        self.address = f"http://127.0.0.1:{port}"
        super().__init__(base_url=self.address, trust_env=False, timeout=60)

    def read(self, path, **query):
        response = self.get(f"/api/v1/{path}", params=query)
        assert response.status_code == 200, response.text
        return response.json()

    def write(self, path, **body):
        response = self.post(f"/api/v1/{path}", json=body)
        assert response.is_success, response.text
        return response.json()

    def is_ready(self):
        try:
            return self.get("/readyz").is_success
        except httpx2.TransportError:
            return False


@contextmanager
def serving(backend, port=0, login=None):
    access, stop = Access(port=port, login=login), threading.Event()
    with listen(access) as listener, Client(listener.getsockname()[1]) as client:
        thread = threading.Thread(target=serve, args=(backend, access, listener, stop))
        thread.start()
        try:
            yield client
        finally:
            stop.set()
            thread.join()


@contextmanager
def command(*arguments, launcher=(STREAM_IGMM,)):
    """Gives a client once it is ready. Afterwards SIGTERM must stop it cleanly."""
    port = free_port()
    line = [*launcher, *map(str, arguments), "--port", str(port)]
    with subprocess.Popen(line) as process, Client(port) as client:
        try:
            wait_until(lambda: process.poll() is not None or client.is_ready(), "the console")
            assert process.poll() is None
            client.process = process
            yield client
        finally:
            process.terminate()
    assert process.returncode == 0
