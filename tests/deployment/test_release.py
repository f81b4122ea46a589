"""The chart's commands, probes, secrets and drain, as real processes on loopback."""

import http.client
import json
import secrets
import socket
import ssl

import pytest
import trustme

from chart import LEAST, NAMESPACE, SECURED, merged, of_kind, render, selects
from client import Client
from faro_harness.process import DEADLINE_S, wait_until
from release import HookError, Release
from tools import CommandError

APP = "analytics/job"
MASTERS = f"faro-master.{NAMESPACE}.svc.cluster.local"
SERVERS = f"*.faro-server.{NAMESPACE}.svc.cluster.local"

POD_IP = [{"name": "POD_IP", "valueFrom": {"fieldRef": {"fieldPath": "status.podIP"}}}]
ON_LOOPBACK = {
    "listenHost": "$(POD_IP)",
    "settings": {"memory": "64MiB", "max-connections": 1_000_000},
    "master": {"replicas": 2, "env": POD_IP},
    "server": {"env": POD_IP, "storage": {"disks": 2}, "labels": {"pool": "fast"}},
}


def names(count):
    return [f"faro-server-{ordinal}" for ordinal in range(count)]


def operator(release):
    """As `kubectl exec` on a master."""
    master = release.pods["faro-master-0"]
    return Client(release.sandboxes, master.env, master.mounts)


def tenant(release):
    """As a driver, which has its tenant's secret and not the cluster's."""
    env = {
        "FARO_MASTERS": f"{MASTERS}:7450",
        "FARO_SECRET_FILE": "/tenants/analytics",
        "FARO_TLS_CA": "/tls/ca.crt",
        "FARO_TLS_CERT": "/tls/tls.crt",
        "FARO_TLS_KEY": "/tls/tls.key",
    }
    mounts = {f"/{name}": release.folder_of("Secret", name) for name in ("tenants", "tls")}
    return Client(release.sandboxes, env, mounts)


def wait_for_servers(release, count):
    """What `minReadySeconds` is for: until every master has every server."""
    command = operator(release)

    def all_masters_have_them():
        try:
            findings = json.loads(command.faro("doctor", "--json"))["findings"]
        except CommandError:
            return False
        having = sum(finding["found"].startswith(f"{count} of ") for finding in findings)
        return having == ON_LOOPBACK["master"]["replicas"]

    wait_until(f"{count} servers on every master", all_masters_have_them)
    assert command.states() == dict.fromkeys(names(count), "up")


@pytest.fixture
def install(sandboxes):
    def install(servers):
        values = merged(LEAST, SECURED, ON_LOOPBACK, {"server": {"replicas": servers}})
        release = Release(sandboxes, values)
        authority = trustme.CA()
        identity = authority.issue_cert(MASTERS, SERVERS)
        pems = {
            "ca.crt": authority.cert_pem,
            "tls.crt": identity.cert_chain_pems[0],
            "tls.key": identity.private_key_pem,
        }
        release.write("Secret", "tls", {key: pem.bytes().decode() for key, pem in pems.items()})
        release.write("Secret", "cluster", {"secret": secrets.token_hex()})
        release.write(
            "Secret", "tenants", {name: secrets.token_hex() for name in values["tenants"]}
        )
        release.install()
        wait_for_servers(release, servers)
        return release

    return install


def test_an_install_serves_its_tenants_and_nobody_else(install):
    release = install(servers=2)
    assert tenant(release).push(APP) == tenant(release).fetch(APP)
    for name, server in operator(release).servers().items():
        assert server["labels"] == {"host": f"node-of-{name}", "pool": "fast"}
        assert len(server["disks"]) == 2
    with pytest.raises(CommandError, match="deny list"):
        tenant(release).push("analytics/bad-job")

    master = release.pods["faro-master-0"]
    for lacking, complaint in (
        ({"FARO_CLUSTER_SECRET_FILE"}, "credential"),
        ({"FARO_TLS_CERT", "FARO_TLS_KEY"}, "ertificate"),
    ):
        env = {name: value for name, value in master.env.items() if name not in lacking}
        with pytest.raises(CommandError, match=complaint):
            Client(release.sandboxes, env, master.mounts).status()


def test_tenants_change_without_a_restart(install):
    release = install(servers=1)
    pods = dict(release.pods)
    release.upgrade({"tenants": {"analytics": {"quota": 5 << 40}}})
    assert release.pods == pods

    def quota():
        tenants = operator(release).status()["tenants"]
        return next(found["quota_bytes"] for found in tenants if found["name"] == "analytics")

    wait_until("the new quota", lambda: quota() == 5 << 40)


def test_the_service_monitor_can_scrape_every_pod(install):
    release = install(servers=1)
    release.write("Secret", "viewer", {"token": operator(release).faro("token").decode()})
    (monitor,) = [found["spec"] for found in of_kind(release.manifests, "ServiceMonitor")]
    (endpoint,) = monitor["endpoints"]

    def file(reference):
        return release.folder_of("Secret", reference["name"]) / reference["key"]

    assert endpoint["scheme"] == "https"
    tls = endpoint["tlsConfig"]
    context = ssl.create_default_context(cafile=file(tls["ca"]["secret"]))
    context.load_cert_chain(file(tls["cert"]["secret"]), file(tls["keySecret"]))
    token = file(endpoint["authorization"]["credentials"]).read_text().strip()

    def scrape(address, port):
        plain = socket.create_connection((address, port), DEADLINE_S)
        with context.wrap_socket(plain, server_hostname=tls["serverName"]) as secured:
            connection = http.client.HTTPConnection(address, port)
            connection.sock = secured
            connection.request(
                "GET", endpoint["path"], headers={"Authorization": f"Bearer {token}"}
            )
            return connection.getresponse().read().decode()

    scraped = set()
    for service in of_kind(release.manifests, "Service"):
        labels = service["metadata"]["labels"]
        assert selects(monitor["selector"]["matchLabels"], labels)
        assert labels[monitor["jobLabel"]] == "faro"
        (port,) = [port for port in service["spec"]["ports"] if port["name"] == endpoint["port"]]
        for pod in release.behind(service):
            assert "faro_build_info" in scrape(pod.address, pod.port(port["targetPort"]))
            scraped.add(pod.name)
    assert scraped == release.pods.keys()


def test_a_rolling_restart_drains_nothing_and_loses_nothing(install):
    release = install(servers=3)
    pushed = tenant(release).push(APP)
    before, pods = operator(release).servers(), dict(release.pods)
    assert all(server["memory_stored_bytes"] > 0 for server in before.values())

    assert "no server to drain" in release.upgrade({"settings": {"idle-timeout": "5m"}})
    assert all(release.pods[name].address != old.address for name, old in pods.items())
    wait_for_servers(release, 3)
    for name, server in operator(release).servers().items():
        assert (server["id"], server["tiles"]) == (before[name]["id"], before[name]["tiles"])
    assert tenant(release).fetch(APP) == pushed


def test_a_scale_down_drains_first_and_a_scale_up_reuses_the_volumes(install):
    release = install(servers=4)
    pushed = tenant(release).push(APP)
    before = operator(release).servers()
    assert all(server["tiles"] > 0 for server in before.values())
    staying = [release.pods[name] for name in names(2)]

    log = release.upgrade({"server": {"replicas": 2}})
    assert log.count("is drained") == 2
    assert [pod for pod in release.pods.values() if "server" in pod.name] == staying
    assert tenant(release).fetch(APP) == pushed
    # The masters still list the two that have gone.
    assert "no server to drain" in release.upgrade({})

    release.upgrade({"server": {"replicas": 3}})
    wait_for_servers(release, 3)
    assert operator(release).servers()["faro-server-2"]["id"] == before["faro-server-2"]["id"]
    assert tenant(release).fetch(APP) == pushed


def test_a_drain_that_cannot_finish_stops_the_scale_down_and_is_undone(install):
    release = install(servers=2)
    pushed = tenant(release).push(APP, "--replicas", 2)
    with pytest.raises(HookError, match="too few servers"):
        release.upgrade({"server": {"replicas": 1}, "drain": {"deadline": "3s"}})
    wait_for_servers(release, 2)
    assert tenant(release).fetch(APP) == pushed


def test_a_server_that_is_restarting_stops_the_scale_down(install):
    release = install(servers=2)
    release.pods["faro-server-1"].stop()
    with pytest.raises(HookError, match="cannot drain faro-server-1"):
        release.upgrade({"server": {"replicas": 1}})


def test_without_masters_servers_live_on_and_only_a_scale_down_is_held_up(sandboxes):
    values = merged(LEAST, ON_LOOPBACK, {"server": {"replicas": 2}})
    release = Release(sandboxes, values)
    assert "no server to drain" in release.run_hook(render(values))
    release.install()
    for master in ("faro-master-0", "faro-master-1"):
        release.delete(master)
    template = release.pods["faro-server-0"].template
    release.delete("faro-server-0")
    newcomer = release.create("faro-server-0", template)
    newcomer.wait_for("startupProbe", "livenessProbe")
    assert not newcomer.passes("readinessProbe")
    assert release.pods["faro-server-1"].passes("readinessProbe")

    with pytest.raises(HookError, match="cannot drain faro-server-1"):
        release.upgrade({"server": {"replicas": 1}})
    release.upgrade({})
    wait_for_servers(release, 2)
