"""Stands in for Helm's upgrades and for Kubernetes: runs what the chart renders, in sandboxes."""

import itertools
import re

import image
from chart import NAMESPACE, merged, of_kind, render, selects
from sandbox import answers


class HookError(Exception):
    """A hook's Job failed, and so did the upgrade. The text is the Job's log."""


class Pod:
    """Like a real one, it has a new address each time that it is made."""

    def __init__(self, release, name, template):
        self.name = name
        self.template = template
        self.labels = template["metadata"]["labels"]
        self.address = release.sandboxes.new_address()
        (self._container,) = template["spec"]["containers"]
        self._release = release

    def start(self):
        container = self._container
        fields = {
            "metadata.name": self.name,
            "spec.nodeName": f"node-of-{self.name}",
            "status.podIP": self.address,
        }
        self.env = {
            variable["name"]: variable.get("value")
            or fields[variable["valueFrom"]["fieldRef"]["fieldPath"]]
            for variable in container["env"]
        }
        self.mounts, writable = {}, {}
        for mount in container.get("volumeMounts", []):
            paths = self.mounts if mount.get("readOnly") else writable
            paths[mount["mountPath"]] = self._volume(mount["name"])
        words = container.get("command", image.ENTRYPOINT) + container["args"]
        command = [self._expand(word) for word in words]
        sandboxes = self._release.sandboxes
        self.sandbox = sandboxes.start(self.name, command, self.env, self.mounts, writable)

    def port(self, name):
        (port,) = [p["containerPort"] for p in self._container["ports"] if p["name"] == name]
        return port

    def passes(self, probe):
        request = self._container[probe]["httpGet"]
        return answers(self.address, self.port(request["port"]), request["path"])

    def wait_for(self, *probes):
        self.sandbox.wait_for(f"{probes} of {self.name}", lambda: all(map(self.passes, probes)))

    def wait_until_ready(self):
        self.wait_for("startupProbe", "livenessProbe", "readinessProbe")

    def stop(self):
        assert "lifecycle" not in self._container, "its hooks would have to run here"
        self.sandbox.stop()

    def _expand(self, word):
        """As the kubelet does: `$$` is `$`, and `$(NAME)` is a variable, if there is one."""

        def value(found):
            return "$" if found[0] == "$$" else self.env.get(found[1], found[0])

        return re.sub(r"\$\$|\$\((\w+)\)", value, word)

    def _volume(self, name):
        for volume in self.template["spec"]["volumes"]:
            if volume["name"] == name and "secret" in volume:
                return self._release.folder_of("Secret", volume["secret"]["secretName"])
            if volume["name"] == name:
                return self._release.folder_of("ConfigMap", volume["configMap"]["name"])
        return self._release.folder_of("Claim", f"{name}-{self.name}")


class Release:
    def __init__(self, sandboxes, values):
        self.sandboxes = sandboxes
        self.pods = {}
        self._values = values

    def folder_of(self, kind, name):
        return self.sandboxes.folder / kind / name

    def write(self, kind, name, files):
        """Makes or updates a Secret or a ConfigMap."""
        folder = self.folder_of(kind, name)
        folder.mkdir(parents=True, exist_ok=True)
        for key, text in files.items():
            (folder / ".draft").write_text(text)
            (folder / ".draft").replace(folder / key)

    def install(self):
        self._apply(render(self._values))

    def upgrade(self, changes):
        """Returns the log of the hook."""
        values = merged(self._values, changes)
        manifests = render(values)
        log = self.run_hook(manifests)
        self._values = values
        self._apply(manifests)
        return log

    def run_hook(self, manifests):
        (job,) = of_kind(manifests, "Job")
        assert "pre-upgrade" in job["metadata"]["annotations"]["helm.sh/hook"].split(",")
        pod = Pod(self, job["metadata"]["name"], job["spec"]["template"])
        pod.start()
        if pod.sandbox.process.wait() != 0:
            raise HookError(pod.sandbox.process.output())
        return pod.sandbox.process.output()

    def delete(self, name):
        self.pods[name].stop()
        del self.pods[name]
        self._publish()

    def create(self, name, template):
        self.pods[name] = pod = Pod(self, name, template)
        self._publish()
        pod.start()
        return pod

    def behind(self, service):
        return [
            pod for pod in self.pods.values() if selects(service["spec"]["selector"], pod.labels)
        ]

    def _apply(self, manifests):
        self.manifests = manifests
        for config in of_kind(manifests, "ConfigMap"):
            self.write("ConfigMap", config["metadata"]["name"], config["data"])
        wanted = {}
        for workload in of_kind(manifests, "Deployment", "StatefulSet"):
            spec = workload["spec"]
            for ordinal in range(spec["replicas"]):
                name = f"{workload['metadata']['name']}-{ordinal}"
                wanted[name] = spec["template"]
                for claim in spec.get("volumeClaimTemplates", []):
                    self.write("Claim", f"{claim['metadata']['name']}-{name}", {})
        for name in self.pods.keys() - wanted.keys():
            self.delete(name)
        for pod in [self.create(name, wanted[name]) for name in wanted if name not in self.pods]:
            pod.wait_until_ready()
        for name, template in wanted.items():
            if self.pods[name].template != template:
                self.delete(name)
                self.create(name, template).wait_until_ready()

    def _publish(self):
        services = of_kind(self.manifests, "Service")
        self.sandboxes.publish(itertools.chain.from_iterable(map(self._records, services)))

    def _records(self, service):
        name, spec = service["metadata"]["name"], service["spec"]
        assert (spec["clusterIP"], spec["publishNotReadyAddresses"]) == ("None", True)
        domain = f"{name}.{NAMESPACE}.svc.cluster.local"
        sets = of_kind(self.manifests, "StatefulSet")
        names_its_pods = any(stateful["spec"]["serviceName"] == name for stateful in sets)
        for pod in self.behind(service):
            yield pod.address, domain
            if names_its_pods:
                yield pod.address, f"{pod.name}.{domain}"
