"""Fixtures for every test folder."""

import json
import os
import socket
import sys
from dataclasses import dataclass
from pathlib import Path

import pytest

from ariete.cli.main import main
from ariete.virtual.interpreter import find_program
from ariete_sim import example_path, load_site

ROOT = Path(__file__).parent


@pytest.fixture(scope="session")
def unavailable():
    """Ends a test that lacks something. It skips, except in Linux CI, which has everything and so must fail."""
    return pytest.fail if os.environ.get("CI") and sys.platform == "linux" else pytest.skip


@pytest.fixture(scope="session")
def program(unavailable):
    """Finds the path of a system program."""

    def find(name):
        path = find_program(name) or find_program(f"/usr/sbin/{name}")
        return path or unavailable(f"{name} is not installed")

    return find


@pytest.fixture(scope="session")
def measured_trace():
    """Bergant and Simpson's measured trace, which does not ship with Ariete: see CONTRIBUTING.md."""
    if not (path := os.environ.get("ARIETE_MEASURED_TRACE")):
        pytest.skip("ARIETE_MEASURED_TRACE is not set")
    return (ROOT / path).resolve(strict=True)


@pytest.fixture(scope="session")
def gravity_main():
    return load_site(example_path("gravity-main"))


@pytest.fixture
def free_port():
    with socket.create_server(("127.0.0.1", 0)) as trial:
        return trial.getsockname()[1]


@dataclass
class Outcome:
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


@pytest.fixture
def ariete(capsys, monkeypatch, tmp_path):
    """Runs the command line in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["ariete", *map(str, arguments)])
        with pytest.raises(SystemExit) as ending:
            main()
        return Outcome(ending.value.code, *capsys.readouterr())

    return run
