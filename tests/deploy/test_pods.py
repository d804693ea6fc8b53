"""The chart's pods, run as containers."""

import json
import os
import tempfile
import unittest
from pathlib import Path

from kubelet import DOMAIN, Kubelet
from support import NETWORK, Failed, Json, Stack, curl, eventually, of_kind, post, render, run

PEERS = "http://peers.test:7780"
AUTHENTICATIONS = "/nausf-auth/v1/ue-authentications"


def image(reference: str) -> Json:
    return dict(zip(("repository", "tag"), reference.split(":"), strict=True))


class Pods(unittest.TestCase):
    def setUp(self) -> None:
        self.folder = Path(self.enterContext(tempfile.TemporaryDirectory()))
        self.lab = {"image": f"kedge-lab:{os.environ['KEDGE_TAG']}", "pull_policy": "never"}

    def install(self, values: Json, secrets: dict[str, dict[str, str]], others: Json) -> Stack:
        self.manifests = render(values | {"image": {"tag": os.environ["KEDGE_TAG"]}})
        peers = self.lab | {
            "command": ["peers", "--quiet", "--listen=0.0.0.0:7780", f"--advertise={PEERS}"],
            "networks": {"default": {"aliases": ["peers.test"]}},
            "ports": ["127.0.0.1::7780"],
        }
        file = Kubelet(self.manifests, secrets, self.folder).write(others | {"peers": peers})
        self.stack = Stack("kedge-test-chart", file)
        return self.stack

    def address(self, service: str, port: int) -> str:
        return self.stack("port", service, str(port)).strip()

    def wait_for_probes(self, name: str) -> None:
        spec = of_kind(self.manifests, "StatefulSet")[name]["spec"]
        (container,) = spec["template"]["spec"]["containers"]
        ports = {port["name"]: port["containerPort"] for port in container["ports"]}
        urls = [
            f"http://{self.address(f'{name}-{index}', ports[probe['port']])}{probe['path']}"
            for index in range(spec["replicas"])
            for probe in (container["livenessProbe"]["httpGet"], container["readinessProbe"]["httpGet"])
        ]
        eventually(f"the probes of {name} pass", lambda: all(map(curl, urls)))

    def helm_test(self) -> str:
        return self.stack("run", "--rm", "-T", "kedge-helm-test")

    def registered_ausfs(self) -> list[Json]:
        discovery = f"http://{self.address('peers', 7780)}/nnrf-disc/v1/nf-instances"
        return list(json.loads(curl(f"{discovery}?target-nf-type=AUSF&requester-nf-type=AMF"))["nfInstances"])

    def test_a_set_on_the_bundled_redis_runs_the_demo_through_a_failover(self) -> None:
        notified = {"notif_hosts": ["demo.test"]}
        values = {
            "insecure": True,
            "drainSeconds": 0,
            "redis": {"password": {"existingSecret": "redis"}, "bundled": {"image": image(os.environ["REDIS_IMAGE"])}},
            "config": {
                "roles": ["ausf", "aanf", "nef", "pkmf"],
                "peers": {"nrf": PEERS},
                "ausf": {"serving_networks": ["*"]},
                "aanf": {"afs": [{"fqdn": "*.example.com", "roaming": "deny"} | notified]},
                "nef": {"afs": [{"fqdn": "app.example.net", "identity": "gpsi"} | notified]},
                "pkmf": {"relay_services": [{"code": 1, "supis": ["imsi-00101*"]}]},
            },
        }
        roots = [f"--sbi=http://kedge-1.{DOMAIN}:7777", f"--nef=http://kedge-1-nef.{DOMAIN}:7779"]
        demo = self.lab | {
            "command": ["demo", "all", *roots, "--notif-host=demo.test"],
            "hostname": "demo.test",
            "profiles": ["test"],
        }
        stack = self.install(values, {"redis": {"password": "a \"b\" \\ 'c'"}}, {"demo": demo})

        def sentinel(index: int, question: str) -> str:
            return stack(
                "exec", "-T", f"kedge-sentinel-{index}", "redis-cli", "-p", "26379", "sentinel", question, "kedge"
            )

        with stack.up():
            self.wait_for_probes("kedge-1")
            eventually("helm test passes", self.helm_test)
            eventually(
                "all know the replicas", lambda: all(sentinel(n, "replicas").count("runid") == 2 for n in range(3))
            )
            for pod, port in ("kedge-redis-0", "6379"), ("kedge-sentinel-0", "26379"):
                self.assertIn(
                    "NOAUTH", stack("exec", "-T", pod, "sh", "-c", f"unset REDISCLI_AUTH; redis-cli -p {port} ping")
                )

            # Stopped, it would lose its name, and Sentinel would wait for lookups as it does not in a cluster.
            stack("pause", "kedge-redis-0")
            eventually("a replica is promoted", lambda: "redis-0" not in sentinel(0, "get-master-addr-by-name"))
            url = f"http://{self.address('kedge-1-0', 7777)}{AUTHENTICATIONS}"
            body = {"supiOrSuci": "imsi-001010000000001", "servingNetworkName": NETWORK}
            eventually("challenges are given again", lambda: post(url, body))
            eventually("helm test passes again", self.helm_test)
            self.assertIn("Every key was the one that the phone has.", stack("run", "--rm", "-T", "demo"))

            self.assertIn("saved:", stack("exec", "-T", "kedge-1-0", "kedge", "store", "backup", "/tmp/backup"))

            stack("unpause", "kedge-redis-0")
            stack("stop", "kedge-1-2")
            self.assertRaises(Failed, self.helm_test)

    def test_two_sets_with_tls_from_a_secret_say_https_and_route_to_each_other(self) -> None:
        ca, ca_key, cert, key = (self.folder / name for name in ("ca.crt", "ca.key", "tls.crt", "tls.key"))
        issue = ["openssl", "req", "-x509", "-nodes", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256"]
        run(*issue, "-subj", "/CN=authority", "-keyout", ca_key, "-out", ca)
        names = ",".join(f"DNS:kedge-{it}.{DOMAIN},DNS:*.kedge-{it}-members.{DOMAIN}" for it in "ab")
        extensions = ["-addext", f"subjectAltName={names}", "-addext", "basicConstraints=CA:FALSE"]
        run(*issue, *extensions, "-subj", "/CN=kedge", "-CA", ca, "-CAkey", ca_key, "-keyout", key, "-out", cert)
        secrets = {"tls": {file.name: file.read_text() for file in (ca, cert, key)}, "own": {"keys": "5a" * 32}}
        values = {
            "sets": [{"id": "a", "routingIndicators": ["08"]}, {"id": "b", "routingIndicators": ["77"], "replicas": 1}],
            "replicas": 2,
            "tls": {"existingSecret": "tls"},
            "storeKey": {"existingSecret": "own", "key": "keys"},
            "redis": {"url": "redis://redis"},
            "config": {"peers": {"nrf": PEERS}},
        }
        redis = {"image": os.environ["REDIS_IMAGE"], "command": ["redis-server", "--protected-mode", "no"]}

        with self.install(values, secrets, {"redis": redis}).up():
            self.wait_for_probes("kedge-a")
            self.wait_for_probes("kedge-b")
            eventually("helm test passes", self.helm_test)

            url = f"https://kedge-a.{DOMAIN}:7777{AUTHENTICATIONS}"
            anonymous = ["--cacert", str(ca), "--connect-to", f"::{self.address('kedge-a-0', 7777)}"]
            for rid, name in ("08", "kedge-a"), ("77", "kedge-b"):
                body = {"supiOrSuci": f"suci-0-001-01-{rid}-0-0-0000000001", "servingNetworkName": NETWORK}
                links = json.loads(post(url, body, *anonymous, "--cert", cert, "--key", key))["_links"]
                self.assertRegex(links["5g-aka"]["href"], rf"^https://{name}-\d\.{name}-members\.{DOMAIN}:7777/")
            self.assertRaises(Failed, post, url, body, *anonymous)

            # A member is ready before the NRF has it.
            eventually("every member is registered", lambda: len(self.registered_ausfs()) == 3)
            schemes = {service["scheme"] for it in self.registered_ausfs() for service in it["nfServices"]}
            self.assertEqual(schemes, {"https"})
