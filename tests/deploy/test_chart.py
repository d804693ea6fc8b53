"""What the chart renders, and what it refuses."""

import json
import tempfile
import threading
import unittest
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import kubernetes_validate  # type: ignore[import-untyped]
from support import CHART, Failed, Json, of_kind, render, run

LAB: Json = {"insecure": True}
PRODUCTION = ("-f", str(CHART / "values-production.yaml"))
TWO_SETS = [{"id": "a", "routingIndicators": ["08"]}, {"id": "b", "routingIndicators": ["0012"]}]
EXTERNAL: Json = {
    "sets": TWO_SETS,
    "config": {"roles": ["aanf", "nef"], "sbi": {"oauth2": {"keys": [{"file": "/etc/kedge/secrets/nrf/key.pem"}]}}},
    "tls": {"existingSecret": "tls", "clientCertificates": False},
    "nef": {"tls": {"existingSecret": "outside"}},
    "extraSecrets": ["nrf"],
    "redis": {"url": "redis+cluster://kedge@r1,r2"},
    "service": {"advertise": True},
    "networkPolicy": {"enabled": True},
    "podLabels": {"team": "core"},
    "extraEnv": [{"name": "KEDGE_LOG__LEVEL", "value": "warn"}],
    "tolerations": [{"operator": "Exists"}],
}
STORE_KEY = "kedge-generated-store-key"
KEPT = {"store.key": "a2VwdA=="}


def resources(version: str, *kinds: str) -> Json:
    listed = [{"name": f"{kind.lower()}s", "kind": kind, "namespaced": True} for kind in kinds]
    return {"groupVersion": version, "resources": listed}


class ApiServer(BaseHTTPRequestHandler):
    """Enough of one for Helm to look up a Secret."""

    PAGES: Json = {
        "/version": {"major": "1", "minor": "35", "gitVersion": "v1.35.0"},
        "/api": {"versions": ["v1"]},
        "/api/v1": resources("v1", "Secret", "ConfigMap", "Service", "Pod"),
        "/apis": {"groups": [{"name": "apps", "versions": [{"groupVersion": "apps/v1", "version": "v1"}]}]},
        "/apis/apps/v1": resources("apps/v1", "StatefulSet"),
        f"/api/v1/namespaces/lab/secrets/{STORE_KEY}": {"apiVersion": "v1", "kind": "Secret", "data": KEPT},
    }

    def do_GET(self) -> None:
        page = self.PAGES.get(self.path.split("?")[0])
        self.send_response(200 if page else 404)
        self.send_header("content-type", "application/json")
        self.end_headers()
        self.wfile.write(json.dumps(page or {}).encode())

    def log_message(self, *_: object) -> None:
        pass


class Chart(unittest.TestCase):
    def test_it_passes_the_linter(self) -> None:
        run("helm", "lint", "--strict", CHART, "--set", "insecure=true")
        run("helm", "lint", "--strict", CHART, *PRODUCTION)

    def test_manifests_pass_the_oldest_and_the_newest_schemas(self) -> None:
        unknown = set()
        for manifest in render(LAB) + render({}, *PRODUCTION) + render(EXTERNAL):
            for version in "1.27", "1.37":
                try:
                    kubernetes_validate.validate(manifest, version, strict=True)
                except kubernetes_validate.SchemaNotFoundError:
                    unknown.add(manifest["kind"])
        self.assertEqual(unknown, {"ServiceMonitor", "PrometheusRule"})

    def test_bad_values_are_refused_by_name(self) -> None:
        cases: list[tuple[Json, str]] = [
            ({"insecure": False}, "set tls.existingSecret"),
            (EXTERNAL | {"insecure": False, "config": {}}, "config.sbi.oauth2"),
            (EXTERNAL | {"insecure": False, "nef": {}}, "set nef.tls.existingSecret"),
            ({"replicaCount": 2}, "replicaCount"),
            ({"redis": {"bundled": {"sise": "1Gi"}}}, "sise"),
            ({"config": {"plmn": {"mcc": "001", "mnc": 1}}}, "mnc"),
            ({"config": {"sbi": {"insecure": True}}}, "use the value insecure"),
            ({"config": {"store": {"replica_acks": 3}}}, "two replicas"),
            ({"sets": [{"id": "a"}, TWO_SETS[1]]}, "a needs routingIndicators"),
            ({"sets": [TWO_SETS[0], TWO_SETS[0] | {"id": "b"}]}, "08 appears twice"),
            ({"redis": {"url": "redis://kedge:secret@redis"}}, "redis.password.existingSecret"),
            ({"autoscaling": {"enabled": True, "minReplicas": 10}}, "above autoscaling.maxReplicas"),
        ]
        for values, message in cases:
            with self.subTest(message), self.assertRaisesRegex(Failed, message):
                render(LAB | values)

    def test_an_upgrade_keeps_the_store_key(self) -> None:
        with HTTPServer(("127.0.0.1", 0), ApiServer) as server, tempfile.TemporaryDirectory() as folder:
            threading.Thread(target=server.serve_forever, daemon=True).start()
            self.addCleanup(server.shutdown)
            cluster = {"name": "mock", "cluster": {"server": f"http://127.0.0.1:{server.server_port}"}}
            context = {"name": "mock", "context": {"cluster": "mock"}}
            file = Path(folder, "kubeconfig")
            file.write_text(json.dumps({"clusters": [cluster], "contexts": [context], "current-context": "mock"}))
            options = ["--is-upgrade", "--dry-run=server", "--disable-openapi-validation", f"--kubeconfig={file}"]
            manifests = render(LAB | {"podDisruptionBudget": {"enabled": False}}, *options)
        self.assertEqual(of_kind(manifests, "Secret")[STORE_KEY]["data"], KEPT)

    def test_an_upgrade_stops_if_the_store_key_is_gone(self) -> None:
        with self.assertRaisesRegex(Failed, f"{STORE_KEY} was not found"):
            render(LAB, "--is-upgrade")

    def test_the_grace_period_outlasts_the_drain(self) -> None:
        members = of_kind(render(LAB | {"drainSeconds": 40, "requestTimeoutSeconds": 20}), "StatefulSet")["kedge-1"]
        self.assertGreater(members["spec"]["template"]["spec"]["terminationGracePeriodSeconds"], 40 + 20 + 10.5)

    def test_an_empty_list_of_clients_admits_nobody_else(self) -> None:
        (rule,) = of_kind(render(EXTERNAL), "NetworkPolicy")["kedge"]["spec"]["ingress"]
        own = {"app.kubernetes.io/name": "kedge", "app.kubernetes.io/instance": "kedge"}
        self.assertEqual(rule["from"], [{"podSelector": {"matchLabels": own}}])
