"""Turns rendered manifests into Compose services: as much of Kubernetes as the chart's pods need to run.

Commands, variables, mounts, users and DNS names come from the manifests. A claim or an emptyDir becomes a
tmpfs, and a Service a name for all of its pods. Nothing is scheduled, restarted or filtered.
"""

import json
import re
from base64 import b64decode
from pathlib import Path

from support import Json, of_kind

DOMAIN = "lab.svc.cluster.local"


class Kubelet:
    def __init__(self, manifests: list[Json], secrets: dict[str, dict[str, str]], folder: Path) -> None:
        """`secrets` are those that exist before the release."""
        self.manifests, self.folder = manifests, folder
        self.config_maps = {name: it["data"] for name, it in of_kind(manifests, "ConfigMap").items()}
        self.secrets = secrets | {
            name: {key: b64decode(value).decode() for key, value in secret["data"].items()}
            for name, secret in of_kind(manifests, "Secret").items()
        }

    def write(self, others: Json) -> Path:
        """Writes the Compose file, with these other services. Hooks are under the profile `test`."""
        services = dict(others)
        for name, stateful_set in of_kind(self.manifests, "StatefulSet").items():
            spec = stateful_set["spec"]
            for pod in (f"{name}-{index}" for index in range(spec["replicas"])):
                aliases = self.names(pod, spec["template"]["metadata"]["labels"], spec["serviceName"])
                services[pod] = self.service(pod, spec["template"]["spec"])
                services[pod]["networks"] = {"default": {"aliases": aliases}}
        for name, hook in of_kind(self.manifests, "Pod").items():
            services[name] = self.service(name, hook["spec"]) | {"profiles": ["test"]}
        # No lookup of a cluster's name leaves the network. One that Docker cannot answer times out.
        dns = {"dns": "127.0.0.1", "dns_opt": ["timeout:1", "attempts:1"], "dns_search": "."}
        services = {name: service | dns for name, service in services.items()}
        file = self.folder / "compose.json"
        file.write_text(json.dumps({"services": services}).replace("$", "$$"))
        return file

    def names(self, pod: str, labels: Json, subdomain: str) -> list[str]:
        services = of_kind(self.manifests, "Service").items()
        names = [name for name, service in services if service["spec"]["selector"].items() <= labels.items()]
        if subdomain in names:
            names.append(f"{pod}.{subdomain}")
        return [f"{name}.{DOMAIN}" for name in names]

    def service(self, pod: str, spec: Json) -> Json:
        (container,) = spec["containers"]
        user, security = spec["securityContext"], container["securityContext"]
        environment: dict[str, str] = {}

        def expand(text: str) -> str:
            return re.sub(r"\$\((\w+)\)", lambda name: environment.get(name[1], name[0]), text)

        for variable in container.get("env", []):
            match variable:
                case {"value": value}:
                    environment[variable["name"]] = expand(value)
                case {"valueFrom": {"fieldRef": {"fieldPath": "metadata.name"}}}:
                    environment[variable["name"]] = pod
                case _:
                    reference = variable["valueFrom"]["secretKeyRef"]
                    environment[variable["name"]] = self.secrets[reference["name"]][reference["key"]]

        volumes = {volume["name"]: volume for volume in spec.get("volumes", []) if "emptyDir" not in volume}
        mounts = {mount["mountPath"]: volumes.get(mount["name"]) for mount in container.get("volumeMounts", [])}
        service = {
            "image": container["image"],
            "pull_policy": "never",
            "command": [expand(argument) for argument in container["args"]],
            "environment": environment,
            "user": f"{user['runAsUser']}:{user['runAsGroup']}",
            "read_only": security["readOnlyRootFilesystem"],
            "cap_drop": security["capabilities"]["drop"],
            "volumes": [f"{self.project(pod, volume)}:{path}:ro" for path, volume in mounts.items() if volume],
            "tmpfs": [f"{path}:uid={user['runAsUser']}" for path, volume in mounts.items() if not volume],
            "ports": [f"127.0.0.1::{port['containerPort']}" for port in container.get("ports", [])],
        }
        if "command" in container:
            service["entrypoint"] = container["command"]
        if probe := container.get("readinessProbe", {}).get("exec"):
            service["healthcheck"] = {"test": ["CMD", *probe["command"]], "interval": "2s", "start_period": "60s"}
        return service

    def project(self, pod: str, volume: Json) -> Path:
        """Lays a ConfigMap or Secret out as files."""
        if "configMap" in volume:
            files = self.config_maps[volume["configMap"]["name"]]
        else:
            files = self.secrets[volume["secret"]["secretName"]]
            files = {item["path"]: files[item["key"]] for item in volume["secret"].get("items", [])} or files
        folder = self.folder / f"{pod}-{volume['name']}"
        folder.mkdir()
        folder.chmod(0o755)
        for name, content in files.items():
            (folder / name).write_text(content)
            (folder / name).chmod(0o644)
        return folder
