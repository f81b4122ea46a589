"""The status page in a real browser, and the API behind it."""

import html
import json
import os
import re
import subprocess
import urllib.parse
import urllib.request

import pytest

from faro_harness.paths import ROOT
from faro_harness.process import DEADLINE_S, wait_until

SKEWED = "analytics/nightly-join"
HOSTILE = """<img src=x onerror="document.title='run'">&amp;"""
SIZES = [
    3_000_000 if partition == 73 else 50_000 + partition * 7919 % 40_000 for partition in range(200)
]
OFFLINE = [
    *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
    *("--disable-background-networking", "--disable-component-update"),
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    *(["--no-sandbox"] if os.geteuid() == 0 else []),
]


@pytest.fixture(scope="module")
def api(cluster, token, push):
    def api(path, **query):
        url = f"http://{cluster.master.address}/api/v1/{path}?{urllib.parse.urlencode(query)}"
        request = urllib.request.Request(url, headers={"Authorization": f"Bearer {token}"})
        with urllib.request.urlopen(request, timeout=DEADLINE_S) as response:
            return json.load(response)

    wait_until("a first sample", lambda: api("throughput")["samples"])
    push(SKEWED, 0, SIZES)
    push(SKEWED, 1, [20_000] * 50)
    push(HOSTILE, 0, [1000] * 3)
    cluster.faro("fetch", "--app", SKEWED, "--shuffle", 0, "--partition", 73)

    def is_sampled():
        samples = api("throughput")["samples"]
        return any(sample["read_bytes_per_second"] > 1e6 for sample in samples)

    wait_until("the traffic's sample", is_sampled)
    return api


@pytest.fixture
def show(program, cluster, token, api, tmp_path):
    """The page's markup with one shuffle chosen. The screenshot goes to `target/`."""

    def show(app, shuffle, picture):
        choice = urllib.parse.urlencode({"app": app, "shuffle": shuffle})
        command = [
            *(program("chromium"), *OFFLINE, f"--user-data-dir={tmp_path}", "--dump-dom"),
            *("--virtual-time-budget=3000", "--window-size=1200,1330", "--hide-scrollbars"),
            f"--screenshot={ROOT / 'target' / picture}",
            f"http://viewer:{token}@{cluster.master.address}/#{choice}",
        ]
        return subprocess.check_output(command, text=True, timeout=DEADLINE_S)

    return show


def text_of(markup):
    return html.unescape(re.sub("<[^>]*>", "", markup))


def test_the_api_gives_what_the_command_line_does(cluster, api):
    def steady(status):
        apps = [
            (app["id"], app["tenant"], [shuffle["id"] for shuffle in app["shuffles"]])
            for app in status["apps"]
        ]
        return apps, [(server["id"], server["put_bytes"]) for server in status["servers"]]

    assert steady(api("status")) == steady(cluster.status())
    assert (SKEWED, "analytics", [0, 1]) in steady(api("status"))[0]


def test_the_api_measures_partitions(api):
    sizes = api("partitions", app=SKEWED, shuffle=0)
    assert (sizes["partitions"], sizes["skewed_partitions"], sizes["complete"]) == (200, 1, True)
    assert sizes["largest"][0]["partition"] == 73
    # Each block has a header of a few bytes.
    assert sizes["bars"] == pytest.approx([12 * size for size in SIZES], rel=0.001)
    assert api("partitions", app="nobody", shuffle=0)["bars"] == []


def test_the_page_shows_servers_throughput_and_skew(show, cluster):
    page = show(SKEWED, 0, "status-page.png")
    text = text_of(page)
    assert "Skewed partitions: 1. Partition 73 is the largest" in text
    assert "3 of 3" in text
    assert all(server.address in text for server in cluster.servers)
    assert [page.count(mark) for mark in ("<polyline", "<rect", '<rect class="bad"')] == [2, 200, 1]


def test_a_users_text_stays_text(show):
    page = show(HOSTILE, 0, "status-page-hostile.png")
    assert "<img" not in page
    assert "<title>Faro</title>" in page
    assert f"Partitions of shuffle 0 of {HOSTILE}" in text_of(page)
    assert "No skew." in page
