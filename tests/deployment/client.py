"""The `faro` command in a sandbox of its own, as an operator or a tenant runs it."""

import json
import random

from faro_harness.map_files import write_map

# Enough for a plan to use four servers.
MAPS = 16
PARTITIONS = 3


class Client:
    def __init__(self, sandboxes, env, mounts):
        self._sandboxes = sandboxes
        self._env = env
        self._mounts = mounts

    def faro(self, *arguments, mounts=None):
        mounts = {**self._mounts, **(mounts or {})}
        return self._sandboxes.run(["faro", *arguments], self._env, mounts)

    def status(self):
        return json.loads(self.faro("status", "--json"))

    def servers(self):
        """Those that answer, by the first label of the host that they advertise."""
        answering = [server for server in self.status()["servers"] if server["answered"]]
        return {server["address"].split(":")[0].split(".")[0]: server for server in answering}

    def states(self):
        return {name: server["state"] for name, server in self.servers().items()}

    def push(self, app, *options):
        """Pushes a shuffle of random bytes, and returns its partitions."""
        folder = self._sandboxes.folder / "maps"
        folder.mkdir(exist_ok=True)
        maps = [[random.randbytes(20_000) for _ in range(PARTITIONS)] for _ in range(MAPS)]
        files = [f"/maps/{write_map(folder, n, blocks).name}" for n, blocks in enumerate(maps)]
        self.faro("push", "--app", app, "--shuffle", 0, *options, *files, mounts={"/maps": folder})
        return [b"".join(blocks) for blocks in zip(*maps, strict=True)]

    def fetch(self, app):
        command = ("fetch", "--app", app, "--shuffle", 0, "--partition")
        return [self.faro(*command, partition) for partition in range(PARTITIONS)]
