"""The dashboard and the alert rules, against what a real Prometheus scrapes."""

import json
import re
import subprocess
import urllib.parse
import urllib.request

import psutil
import pytest

from faro_harness.paths import ROOT
from faro_harness.process import DEADLINE_S, Process, wait_until

MONITORING = ROOT / "deploy" / "monitoring"
ALERTS = MONITORING / "alerts.yml"


def dashboard_queries():
    panels = json.loads((MONITORING / "dashboard.json").read_text())["panels"]
    queries = [target["expr"] for panel in panels for target in panel["targets"]]
    return [query.replace("$__rate_interval", "1m") for query in queries]


@pytest.fixture(scope="module")
def query(program, cluster, token, push, tmp_path_factory):
    folder = tmp_path_factory.mktemp("prometheus")
    push("analytics/watched", 0, [1000] * 4)
    targets = [node.address for node in (cluster.master, *cluster.servers)]
    job = {
        "job_name": "faro",
        "scrape_interval": "1s",
        "authorization": {"credentials": token},
        "static_configs": [{"targets": targets}],
    }
    settings = {"scrape_configs": [job], "rule_files": [str(ALERTS)]}
    (folder / "prometheus.yml").write_text(json.dumps(settings))
    flags = ["--config.file=prometheus.yml", "--storage.tsdb.path=data"]
    command = [program("prometheus"), *flags, "--web.listen-address=127.0.0.1:0"]
    prometheus = Process(command, folder / "prometheus.log")

    def query(expression):
        sockets = psutil.Process(prometheus.pid).net_connections()
        (port,) = [socket.laddr.port for socket in sockets if socket.status == "LISTEN"]
        url = (
            f"http://127.0.0.1:{port}/api/v1/query?{urllib.parse.urlencode({'query': expression})}"
        )
        with urllib.request.urlopen(url, timeout=DEADLINE_S) as response:
            return json.load(response)["data"]["result"]

    try:
        wait_until("Prometheus", lambda: "ready to receive" in prometheus.output())
        wait_until(
            "three scrapes", lambda: len(query("sum_over_time(up[1m]) >= 3")) == len(targets)
        )
        yield query
    finally:
        prometheus.kill()


def test_promtool_accepts_the_rules_and_their_tests_pass(program):
    subprocess.run([program("promtool"), "check", "rules", ALERTS], check=True)
    tests = MONITORING / "alerts.test.yml"
    subprocess.run([program("promtool"), "test", "rules", tests], check=True)
    tested = set(re.findall(r"alertname: (\w+)", tests.read_text()))
    assert tested == set(re.findall(r"alert: (\w+)", ALERTS.read_text()))


def test_every_metric_that_is_named_exists_and_every_one_is_in_the_manual(query):
    def names(text):
        return {re.sub("_(bucket|sum|count)$", "", name) for name in re.findall(r"faro_\w+", text)}

    scraped = " ".join(series["metric"]["__name__"] for series in query('{__name__=~"faro_.*"}'))
    assert names(ALERTS.read_text() + " ".join(dashboard_queries())) <= names(scraped)
    assert names((ROOT / "docs" / "monitoring.md").read_text()) == names(scraped)


@pytest.mark.parametrize("expression", dashboard_queries())
def test_each_panel_has_data(query, expression):
    assert query(expression) != []


def test_figures_are_the_clusters_and_no_label_names_an_app(query, cluster):
    def value(expression):
        return [float(series["value"][1]) for series in query(expression)]

    assert value('faro_servers{state="up"}') == [3]
    put = [cluster.total("put_bytes")]
    wait_until("the counters", lambda: value("sum(faro_put_bytes_total)") == put)
    quotas = query("faro_tenant_quota_bytes")
    assert {series["metric"]["tenant"] for series in quotas} == {"analytics", 'odd "name\\'}
    assert "watched" not in json.dumps(query('{__name__=~"faro_.*"}'))
