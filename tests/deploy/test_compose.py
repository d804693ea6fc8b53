"""docker-compose.yml, and the dashboard and alerts on the running set."""

import json
import re
import unittest
from typing import Any

from support import ALERTS, CHART, NETWORK, ROOT, Stack, curl, eventually, post

compose = Stack("kedge-test", ROOT / "docker-compose.yml")
SUPI = "imsi-001010000000001"


def sentinel(number: int, question: str) -> Any:
    cli = ["redis-cli", "--json", "-p", "26379", "sentinel", question, "kedge"]
    return json.loads(compose("exec", "-T", f"sentinel-{number}", *cli))


def query(expression: str) -> list[float]:
    answer = json.loads(curl("http://127.0.0.1:9094/api/v1/query", "--data-urlencode", f"query={expression}"))
    return [float(series["value"][1]) for series in answer["data"]["result"] if series["value"][1] != "NaN"]


class Compose(unittest.TestCase):
    def test_ports_are_published_on_loopback_only(self) -> None:
        services = json.loads(compose("--profile", "*", "config", "--format", "json"))["services"].values()
        self.assertEqual({port.get("host_ip") for it in services for port in it.get("ports", [])}, {"127.0.0.1"})

    def test_the_demo_runs_before_and_after_a_member_and_the_primary_stop(self) -> None:
        with compose.up():
            compose("up", "--detach", "prometheus")
            self.demo()
            self.follow_a_redirect_from_the_host()
            self.query_the_dashboard()

            eventually("all know the replicas", lambda: all(len(sentinel(n, "replicas")) == 2 for n in (1, 2, 3)))
            primary = sentinel(1, "get-master-addr-by-name")[0]
            compose("stop", "kedge-a", primary)
            eventually("a replica is promoted", lambda: sentinel(1, "get-master-addr-by-name")[0] != primary)
            for port in 7702, 7703:
                self.wait_for_challenges_at(port)
            self.demo()

            # The store key and the new primary must both outlast this.
            compose("up", "--detach", "--wait")
            self.assertIn("role:slave", compose("exec", "-T", primary, "redis-cli", "info", "replication"))
            shown = compose("exec", "-T", "kedge-a", "kedge", "ue", "show", "--json", SUPI)
            self.assertIn("AANF", json.loads(shown)["roles"])

    def demo(self) -> None:
        self.assertIn("Every key was the one that the phone has.", compose("run", "--rm", "-T", "demo"))

    def wait_for_challenges_at(self, port: int) -> None:
        url = f"http://127.0.0.1:{port}/nausf-auth/v1/ue-authentications"
        body = {"supiOrSuci": "imsi-001010000000002", "servingNetworkName": NETWORK}
        eventually(f"port {port} gives challenges", lambda: post(url, body))

    def follow_a_redirect_from_the_host(self) -> None:
        anchor = {"supi": SUPI, "aKId": "0.1234@5gc.mnc001.mcc001.3gppnetwork.org", "kAkma": "11" * 32}
        # HTTP/1.1, because curl 7.88 cannot follow a redirect with prior knowledge.
        options = ["--http1.1", "--location", "--output", "/dev/null", "--write-out", "%{num_redirects} %{http_code}"]
        answers = [
            post(f"http://127.0.0.1:{port}/naanf-akma/v1/register-anchorkey", anchor, *options)
            for port in (7701, 7702, 7703)
        ]
        self.assertEqual(sorted(answers), ["0 200", "1 200", "1 200"])

    def query_the_dashboard(self) -> None:
        # A rate needs two samples of each series.
        eventually("all members are scraped", lambda: query("sum(kedge_ready)") == [3])
        self.demo()
        for panel in json.loads((CHART / "files/dashboard.json").read_text())["panels"]:
            for target in panel["targets"]:
                expression = target["expr"].replace("$job", "kedge").replace("$__rate_interval", "2m")
                self.wait_for_data(expression)
        for metric in set(re.findall(r"\bkedge_\w+", ALERTS)):
            self.wait_for_data(metric)

    def wait_for_data(self, expression: str) -> None:
        eventually(f"{expression} has data", lambda: query(expression))
