"""`ariete import`, against EPANET's own solution of the same file."""

import platform
import random
import sys
from pathlib import Path

import pytest
import wntr

from ariete_sim import Twin, load_site
from ariete_sim.epanet import reading
from sim.tests.support.twin_lines import drift_m

LIBRARY = Path(wntr.__file__).parent / "library" / "networks"

TOWN = """\
[TITLE]
One of each thing
[JUNCTIONS]
estação 10 0
a 12 4 day
b 15 3
c 5 6
d 2 2
e 8 1
[RESERVOIRS]
well 8
[TANKS]
tower 50 4 0 8 10 0
[PIPES]
rising estação a 900 200 {0} 2 Open
fill a tower 400 150 {0} 0 Open
checked a b 600 150 {0} 0 CV
held e a 300 100 {0} 0 CV
closed tower b 500 100 {0} 0 Closed
low c d 700 100 {0} 0 Open
[PUMPS]
main well estação HEAD h SPEED 0.95
spare well estação POWER 2
[VALVES]
reducer b c 100 PRV 20 0
throttle b e 80 TCV 40 0
[EMITTERS]
d 0.2
[PATTERNS]
day 1.5 0.5
[CURVES]
h 0 70
h 30 58
h 50 35
[CONTROLS]
LINK main CLOSED IF NODE tower ABOVE 7
[OPTIONS]
Units LPS
Headloss {1}
[END]
"""
HAZEN_WILLIAMS = TOWN.format(120, "H-W")


def epanet_heads_m(path):
    model = wntr.network.WaterNetworkModel(str(path))
    model.options.time.duration = 0
    if sys.platform == "linux" and platform.machine() != "x86_64":
        pytest.skip("WNTR has no EPANET library for this processor")
    return wntr.sim.EpanetSimulator(model).run_sim().node["head"].iloc[0].to_dict()


def difference_m(ariete, path):
    expected = epanet_heads_m(path)
    assert ariete("import", path, "-o", "site.toml").status == 0
    nodes = ariete("simulate", "site.toml", "--duration", "1 s", "--json").json["nodes"]
    return max(abs(nodes[node]["head_initial_m"] - head_m) for node, head_m in expected.items())


@pytest.mark.parametrize("name", ["Net1", "Net2", "Net3"])
def test_steady_heads_agree_with_epanets(ariete, capsys, name):
    found_m = difference_m(ariete, LIBRARY / f"{name}.inp")
    with capsys.disabled():
        print(f" {name}: within {found_m * 1000:.1f} mm ", end="")
    assert found_m < 0.1
    assert drift_m(Twin(load_site("site.toml"))) < 1e-6


@pytest.mark.filterwarnings("ignore:Changing the headloss formula")
@pytest.mark.parametrize(("roughness", "formula"), [(120, "H-W"), (0.1, "D-W"), (0.011, "C-M")])
def test_every_kind_of_link_and_friction(ariete, tmp_path, roughness, formula):
    (tmp_path / "town.inp").write_text(TOWN.format(roughness, formula), encoding="utf-8")
    assert difference_m(ariete, tmp_path / "town.inp") < 0.1


def test_it_says_what_it_assumed_and_left_out(ariete, tmp_path):
    (tmp_path / "town.inp").write_text(HAZEN_WILLIAMS, encoding="utf-8")
    found = ariete("import", "town.inp", "-o", "town.toml", "--wave-speed", "400 m/s", "--json").json
    for words in (
        "400 m/s",
        "initial level: tower",
        "duty point: spare",
        "shut valve at their start: closed",
    ):
        assert words in " ".join(found["assumed"])
    for words in ("reducer (PRV)", "act on: main", "demand: d", "time zero: day"):
        assert words in " ".join(found["left_out"])
        assert words in (tmp_path / "town.toml").read_text(encoding="utf-8")
    assert {pipe.wave_speed_m_s for pipe in load_site("town.toml").pipes} == {400}
    assert sorted(path.name for path in tmp_path.iterdir()) == ["town.inp", "town.toml"]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_however_the_file_was_saved(ariete, tmp_path, encoding):
    (tmp_path / "plain.inp").write_text(HAZEN_WILLIAMS, encoding="utf-8")
    (tmp_path / "saved.inp").write_text(HAZEN_WILLIAMS, encoding=encoding, newline="\r\n")
    for name in ("plain", "saved"):
        assert ariete("import", f"{name}.inp", "-o", f"{name}.toml").status == 0
    assert load_site("saved.toml").checksum() == load_site("plain.toml").checksum()


def test_epanets_defaults_and_newer_sections(ariete, tmp_path):
    """With no options the units are US ones."""
    sections = "[RESERVOIRS]\nr 100\n[JUNCTIONS]\nj 0 50\n[LEAKAGE]\n[pipes]\np r j 1000 12 120\n[COORDINATES]\nx 1 1"
    (tmp_path / "us.inp").write_text(f"{sections}\n[OPTIONS]\nBackflow Allowed YES\n[END]\nnotes")
    assert ariete("import", "us.inp", "-o", "us.toml").status == 0
    site = load_site("us.toml")
    assert (site.pipes[0].length_m, site.junctions[0].demand_m3s) == pytest.approx(
        (304.8, 50 * 6.309e-5), rel=1e-4
    )


def test_flow_units_that_wntr_lacks_are_named(ariete, tmp_path):
    (tmp_path / "new.inp").write_text("[OPTIONS]\nUnits CMS\n")
    assert "flows are in CMS" in ariete("import", "new.inp", "-o", "new.toml").err


def test_a_damaged_file_is_imported_or_refused_in_one_line(ariete, tmp_path):
    chance, statuses = random.Random(2), set()
    for _ in range(60):
        lines = [line.split() for line in HAZEN_WILLIAMS.splitlines()]
        words = chance.choice(lines)
        words[chance.randrange(len(words))] = chance.choice(["", "0", "-1", "1e30", "nan", "x", "1,5", "[X]"])
        (tmp_path / "bad.inp").write_text("\n".join(map(" ".join, lines)), encoding="utf-8")
        outcome = ariete("import", "bad.inp", "-o", "bad.toml", "--json")
        statuses.add(outcome.status)
        assert outcome.status == 0 or (outcome.err.count("\n"), "bad.inp" in outcome.err) == (1, True)
    assert statuses == {0, 2}


def test_without_epanets_library_wntr_solves_it(ariete, monkeypatch):
    def missing(*_):
        raise OSError

    monkeypatch.setattr(reading, "_solve_with_epanet", missing)
    assert (
        ariete("import", LIBRARY / "Net1.inp", "-o", "s.toml", "--json").json["head_difference_max_m"] < 0.1
    )


def test_without_wntr_it_says_what_to_install(ariete, monkeypatch):
    monkeypatch.setitem(sys.modules, "wntr", None)
    outcome = ariete("import", LIBRARY / "Net1.inp", "-o", "s.toml")
    assert (outcome.status, "ariete[epanet]" in outcome.err) == (2, True)
