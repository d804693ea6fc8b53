"""The alert rules."""

import re
import unittest

from support import ALERTS, ROOT, run


class Alerts(unittest.TestCase):
    def test_alerts_fire_on_trouble_only(self) -> None:
        run("promtool", "test", "rules", "tests/deploy/alerts.yaml")

    def test_every_alert_is_tested_and_explained(self) -> None:
        alerts = set(re.findall(r"alert: (\w+)", ALERTS))
        for file in "tests/deploy/alerts.yaml", "docs/operations.md":
            self.assertEqual(set(re.findall(r"\bKedge[A-Z]\w+", (ROOT / file).read_text())), alerts, file)
