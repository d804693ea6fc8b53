"""Running Helm, Compose and curl."""

import json
import subprocess
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import yaml

ROOT = Path(__file__).resolve().parents[2]
CHART = ROOT / "charts/kedge"
ALERTS = (CHART / "files/alerts.yaml").read_text()
NETWORK = "5G:mnc001.mcc001.3gppnetwork.org"

Json = dict[str, Any]


class Failed(AssertionError):
    """A program has exited with an error. The message holds its output."""


def run(*command: str | Path, stdin: str = "") -> str:
    done = subprocess.run(command, input=stdin, capture_output=True, text=True, timeout=120, cwd=ROOT)
    if done.returncode:
        raise Failed(f"{' '.join(map(str, command))}\n{done.stdout[-4000:]}{done.stderr[-4000:]}")
    return done.stdout


def eventually(what: str, holds: Callable[[], object]) -> None:
    deadline, failure = time.monotonic() + 60, None
    while time.monotonic() < deadline:
        try:
            if holds():
                return
        except Failed as error:
            failure = error
        time.sleep(0.5)
    raise AssertionError(f"waited in vain until {what}") from failure


def curl(*arguments: str | Path) -> str:
    return run("curl", "--silent", "--show-error", "--fail-with-body", "--max-time", "10", "--noproxy", "*", *arguments)


def post(url: str, body: Json, *options: str | Path) -> str:
    return curl(
        "--http2-prior-knowledge", "-H", "content-type: application/json", "-d", json.dumps(body), *options, url
    )


def render(values: Json, *options: str | Path) -> list[Json]:
    text = run("helm", "template", "kedge", CHART, "-n", "lab", *options, "-f", "-", stdin=json.dumps(values))
    return [manifest for manifest in yaml.safe_load_all(text) if manifest]


def of_kind(manifests: list[Json], kind: str) -> dict[str, Json]:
    return {manifest["metadata"]["name"]: manifest for manifest in manifests if manifest["kind"] == kind}


class Stack:
    """A Compose project. Its name is the tests' own, so a user's volumes are safe."""

    def __init__(self, name: str, file: Path) -> None:
        self.command = ["docker-compose", "--project-name", name, "--file", str(file)]

    def __call__(self, *arguments: str) -> str:
        return run(*self.command, *arguments)

    def remove(self) -> None:
        self("--profile", "*", "down", "--volumes", "--remove-orphans", "--timeout", "0")

    @contextmanager
    def up(self) -> Iterator[None]:
        self.remove()
        try:
            self("up", "--detach", "--wait", "--wait-timeout", "90")
            yield
        except Exception:
            print(self("logs", "--tail", "15"))
            raise
        finally:
            self.remove()
