"""Renders the Helm chart."""

import json

import yaml

from tools import DEPLOY, run, tool

CHART = DEPLOY / "helm" / "faro"
NAMESPACE = "shuffle"

LEAST = {
    "image": {"repository": "faro"},
    "auth": {"insecure": True},
    "server": {"storage": {"className": "local"}},
}
SECURED = {
    "auth": {"insecure": False, "clusterSecret": "cluster", "tenantsSecret": "tenants"},
    "tls": {"secret": "tls", "requireClientCertificates": True},
    "tenants": {"analytics": {"quota": "1 GiB", "deny": ["analytics/bad-*"]}, "default": {}},
    "serviceMonitor": {"enabled": True, "tokenSecret": "viewer"},
}


def merged(first, *others):
    """Values laid over each other, as Helm does with several files."""
    result = dict(first)
    for other in others:
        for key, value in other.items():
            both_are_maps = isinstance(value, dict) and isinstance(result.get(key), dict)
            result[key] = merged(result[key], value) if both_are_maps else value
    return result


def helm(values, *command):
    options = ["--namespace", NAMESPACE, "--kube-version", "1.33.0", "--values", "-"]
    return run(tool("helm"), *command, CHART, *options, stdin=json.dumps(values).encode()).decode()


def render(values, release="faro"):
    return [found for found in yaml.safe_load_all(helm(values, "template", release)) if found]


def of_kind(manifests, *kinds):
    return [manifest for manifest in manifests if manifest["kind"] in kinds]


def selects(selector, labels):
    return selector.items() <= labels.items()
