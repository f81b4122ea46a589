"""Two masters and three servers, each on a host of its own, and a host for Spark."""

import json
import secrets
from dataclasses import dataclass

import trustme

from faro_harness.cluster import MANAGER
from faro_harness.paths import FARO
from faro_harness.process import Process, wait_until
from network import Host
from tools import run

SETTINGS = """
cluster-secret-file = "cluster.secret"
tls-ca = "ca.pem"
tls-client-ca = "ca.pem"
memory = "32MiB"
tenants.analytics.secret-file = "analytics.secret"
"""


@dataclass
class Member:
    host: Host
    certified: str
    """The one name or address on its certificate, which others must therefore dial."""
    listens_on: str
    port: int

    @property
    def address(self):
        host = f"[{self.certified}]" if ":" in self.certified else self.certified
        return f"{host}:{self.port}"


class Hosts:
    """Masters and servers are keyed by how they are addressed."""

    def __init__(self, network, folder):
        self._folder = folder
        self._processes = []
        self._authority = trustme.CA()
        a, b, c, d, e, self.spark = map(network.add_host, [*"abcde", "spark"])
        self.masters = {
            "ipv6": Member(a, a.ipv6, f"[{a.ipv6}]", 7450),
            "name": Member(b, b.name, "[::]", 7450),
        }
        self.servers = {
            "ipv4": Member(c, c.ipv4, "0.0.0.0", 7451),
            "ipv6": Member(d, d.ipv6, "[::]", 7451),
            # Its name has an IPv6 address too, where nothing listens.
            "name": Member(e, e.name, "0.0.0.0", 7451),
        }
        self._all_masters = ",".join(master.address for master in self.masters.values())
        (folder / "faro.toml").write_text(SETTINGS)
        self._authority.cert_pem.write_to_path(folder / "ca.pem")
        for name in ("cluster.secret", "analytics.secret"):
            (folder / name).write_text(secrets.token_hex())
        self._client_identity = self._identity(self.spark, self.spark.name)

    def start(self):
        for master in self.masters.values():
            self._start(master, "master")
        for server in self.servers.values():
            where = ["--advertise", server.address, "--dir", self._folder / server.host.name]
            labels = ["--label", f"host={server.host.name}"]
            self._start(server, "server", "--masters", self._all_masters, *where, *labels)

    def kill(self):
        for process in self._processes:
            process.kill()

    def faro(self, command, masters=None):
        """A command's JSON, from Spark's host."""
        options = ["--masters", masters or self._all_masters, *self._options(self._client_identity)]
        return json.loads(run(*self.spark.launcher, FARO, command, "--json", *options))

    def describe(self, server, master=None):
        listed = self.faro("status", master and master.address)["servers"]
        return next((found for found in listed if found["address"] == server.address), {})

    def wait_until_is(self, server, state):
        """On every master."""

        def holds():
            seen = [self.describe(server, master) for master in self.masters.values()]
            expected = (state, state == "up")
            return all((found.get("state"), found.get("answered")) == expected for found in seen)

        wait_until(f"{server.address} to be {state}", holds)

    def spark_conf(self):
        return {
            "spark.shuffle.manager": MANAGER,
            "spark.faro.masters": self._all_masters,
            "spark.faro.tenant": "analytics",
            "spark.faro.secretFile": str(self._folder / "analytics.secret"),
            "spark.faro.tls.caFile": str(self._folder / "ca.pem"),
            "spark.faro.tls.certFile": str(self._client_identity),
            "spark.faro.tls.keyFile": str(self._client_identity),
        }

    def _identity(self, host, certified):
        path = self._folder / f"{host.name}.pem"
        self._authority.issue_cert(certified).private_key_and_cert_chain_pem.write_to_path(path)
        return path

    def _options(self, identity):
        return [
            "--config",
            self._folder / "faro.toml",
            "--tls-cert",
            identity,
            "--tls-key",
            identity,
        ]

    def _start(self, member, *arguments):
        options = self._options(self._identity(member.host, member.certified))
        listen = ["--listen", f"{member.listens_on}:{member.port}"]
        command = [*member.host.launcher, FARO, *arguments, *listen, *options]
        process = Process(command, self._folder / f"{member.host.name}.log")
        self._processes.append(process)
        process.listening_address()
