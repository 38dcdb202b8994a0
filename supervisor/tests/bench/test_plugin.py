"""The pytest plugin as a user meets it: one run of their own test file, in a folder of their own."""

import shutil
import subprocess
import sys
from xml.etree import ElementTree

import pytest

from ariete_sim import example_path

RIG_FILE = 'kind = "virtual"\nsite = "line.toml"\nlaw = "close.toml"\n[realism]\npressure_noise = "0.1 %"\n'
USERS_TESTS = """
import pytest

def test_healthy(rig):
    rig.station.command("emergency")
    rig.advance(1)
    assert rig.opening("V1") < 1

def test_next_starts_afresh(rig):
    assert (rig.opening("V1"), rig.status().flags, rig.events()) == (1, (), [])

def test_passing_fault(rig):
    rig.inject("broken_wire", "upstream", for_s=0.2)
    rig.advance(1)

def test_fault_erased_by_a_reset(rig):
    rig.inject("broken_wire", "upstream", for_s=0.2)
    rig.inject("reset", after_s=1)
    rig.advance(2)

def test_expected_in_vain(rig):
    rig.expect("stall")

def test_misspelt_fault(rig):
    rig.inject("jamm")

def test_restart(rig):
    rig.station.configure(rig.site)
    rig.advance(1)

def test_failing_on_a_late_host(rig, monkeypatch):
    monkeypatch.setattr("ariete.VirtualStation.lateness_s", 0.2)
    assert rig.opening("V1") == 0

def test_passing_on_a_late_host(rig, monkeypatch):
    monkeypatch.setattr("ariete.VirtualStation.lateness_s", 0.2)

@pytest.mark.rig(site="absent.toml")
def test_absent_site(rig):
    pass
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("users tests")
    shutil.copy(example_path("gravity-main"), folder / "line.toml")
    (folder / "close.toml").write_text("[stroke]\nV1 = [[0, 1], [30, 0.15]]\n")
    (folder / "desk.toml").write_text(RIG_FILE)
    (folder / "test_mine.py").write_text(USERS_TESTS)
    command = [
        sys.executable,
        "-m",
        "pytest",
        "--rig=desk.toml",
        "--strict-markers",
        "--junitxml=results.xml",
    ]
    subprocess.run(command, cwd=folder, capture_output=True, timeout=240)
    return folder


def test_each_test_passes_or_fails_for_its_own_reason(folder):
    cases = ElementTree.parse(folder / "results.xml").iter("testcase")
    outcomes = {
        case.get("name").removesuffix("[desk]"): " ".join(
            f"{part.tag}: {part.get('message')}" for part in case
        )
        for case in cases
    }
    unexpected = 'failure: Failed: The station raised "{}", which the test did not expect.'
    assert outcomes["test_healthy"] == outcomes["test_next_starts_afresh"] == ""
    assert outcomes["test_passing_fault"] == unexpected.format("pressure_signal")
    assert outcomes["test_fault_erased_by_a_reset"] == unexpected.format("pressure_signal")
    assert outcomes["test_restart"] == unexpected.format("restart")
    assert 'expected "stall"' in outcomes["test_expected_in_vain"]
    assert 'Did you mean "jam"?' in outcomes["test_misspelt_fault"]
    assert "absent.toml: cannot be read" in outcomes["test_absent_site"]
    assert outcomes["test_failing_on_a_late_host"].startswith("failure: Failed: This host was 200 ms late")
    assert outcomes["test_passing_on_a_late_host"] == ""


def test_only_a_failure_leaves_traces_a_plot_and_events(folder):
    (evidence,) = (folder / "rig-failures").glob("*passing_fault*")
    assert (evidence / "plot.png").read_bytes().startswith(b"\x89PNG")
    assert "sensor_fault_raised" in (evidence / "events.txt").read_text()
    (evidence_of_reset,) = (folder / "rig-failures").glob("*erased_by_a_reset*")
    lines = (evidence_of_reset / "events.txt").read_text().splitlines()
    times_s = [float(line.split()[0]) for line in lines]
    assert "booted" in lines[-1]
    assert times_s == sorted(times_s)
    assert (evidence / "traces.csv").read_text().startswith("time_s,valve_in.head_m,")
    assert not list((folder / "rig-failures").glob("*healthy*"))


def test_loading_the_plugin_imports_nothing_heavy():
    probe = "import sys, ariete.bench.plugin; print(*{'numpy', 'pydantic', 'serial'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", probe], text=True).strip() == ""
