"""The Dockerfile, as far as the stand-in for the Rust image leaves it untried."""

import os
import tempfile
import unittest

from support import run


class Image(unittest.TestCase):
    def test_cargo_finds_the_whole_workspace_in_the_build_stage(self) -> None:
        stage = run("docker", "build", "--quiet", "--target=build", "--build-arg=RUST_IMAGE", ".").strip()
        container = run("docker", "create", stage, "sh").strip()
        self.addCleanup(run, "docker", "rm", container)
        with tempfile.TemporaryDirectory() as folder:
            run("docker", "cp", f"{container}:/src", folder)
            run("env", f"--chdir={folder}/src", "cargo", "metadata", "--no-deps", "--offline", "--format-version=1")

    def test_it_does_not_run_as_root(self) -> None:
        user = run("docker", "inspect", "--format={{.Config.User}}", f"kedge:{os.environ['KEDGE_TAG']}")
        self.assertRegex(user, r"^[1-9]\d*:")
