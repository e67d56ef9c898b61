"""A fresh bucket on each store, and an environment that leads to that store alone."""

import os
import uuid

import pytest

from tests.files import servers
from tests.files.relay import Relay

KINDS = {kind.name: kind for kind in servers.KINDS}
REMOTE = [name for name in KINDS if name != "disk"]


def only(*names):
    return pytest.mark.parametrize("server", names, indirect=True)


class Bucket:
    def __init__(self, server, patch):
        self.server, self.name, self._patch = server, f"b{uuid.uuid4().hex[:12]}", patch
        self._variables = {}
        server.create(self.name)
        self.use(server.environment())

    def use(self, variables):
        for name in self._variables:
            self._patch.delenv(name)
        for name, value in variables.items():
            self._patch.setenv(name, value)
        self._variables = variables

    def environment(self, usual):
        """For a child process."""
        own = {key: v for key, v in usual.items() if not key.startswith(servers.FOREIGN)}
        return own | self._variables

    def __truediv__(self, key):
        return f"{self.server.address(self.name)}/{key}"

    def put(self, files):
        for key, data in files.items():
            self.server.put(self.name, key, data)

    def get(self, key):
        return self.server.get(self.name, key)

    def delete(self, key):
        self.server.delete(self.name, key)

    def names(self, markers=False):
        return {key for key in self.server.names(self.name) if markers or key[-1] != "/"}

    def content(self):
        return {key: self.get(key) for key in self.names(markers=True)}


@pytest.fixture(autouse=True)
def no_foreign_variables(monkeypatch):
    for name in [name for name in os.environ if name.startswith(servers.FOREIGN)]:
        monkeypatch.delenv(name)


@pytest.fixture(scope="session")
def started():
    with servers.Started() as own:
        yield own


@pytest.fixture(params=KINDS)
def server(request, started):
    return started.one(KINDS[request.param])


@pytest.fixture
def bucket(server, monkeypatch, no_foreign_variables):
    return Bucket(server, monkeypatch)


@pytest.fixture
def relay(bucket):
    own = Relay(bucket.server.port)
    bucket.use(bucket.server.environment(own.server_port))
    yield own
    own.stop()
