"""The sizing commands with a site: their verdicts must survive pasting their lines and simulating."""

import pytest

from ariete_sim import example_path, load_law, load_site, simulate

HIGH_POINTS = ("n16", "n18", "n22")
AT_HIGH_POINTS = [word for node in HIGH_POINTS for word in ("--node", node)]


@pytest.fixture
def example(tmp_path):
    def copy(name, before="", after=""):
        path = tmp_path / f"{name}.toml"
        path.write_text(before + example_path(name).read_text(encoding="utf-8") + after, encoding="utf-8")
        return path

    return copy


def pressures_m(path, extreme, law=None):
    site = load_site(path)
    heads = simulate(site, law and load_law(law), traces=False).nodes
    return {node.id: getattr(heads[node.id], extreme) - node.elevation_m for node in site.nodes}


def test_camargos_line_is_held_by_the_size_that_is_pasted(ariete, example):
    outcome = ariete("size", "surge-relief", example("surge-relief"), "--node", "end", "--json")
    twin = outcome.json["twin"]
    assert outcome.status == 0
    assert outcome.json["diameter_m"] == pytest.approx(0.0876, abs=5e-5)
    assert twin["unprotected_pressure_max_m"] >= 82 + 1140 * 1.867 / 9.81
    # Camargo's balance is the twin's steady orifice, so his valve must come near his limit.
    assert twin["sized"]["pressure_max_m"] == pytest.approx(90.2, rel=0.01)
    assert [trial["passes"] for trial in twin["trials"]] == [False] * (len(twin["trials"]) - 1) + [True]
    assert pressures_m(example("surge-relief", after=twin["paste"]), "head_max_m")["end"] <= 90.2
    assert twin["lightly_damped"]["chatters"]
    assert twin["smallest"]["chatter_judged"]
    assert "disc is assumed" in " ".join(outcome.json["assumptions"])


def test_no_claim_is_made_on_chatter_that_the_step_cannot_show(ariete, example, tmp_path):
    (tmp_path / "quick.law.toml").write_text("[stroke]\nV1 = [[0, 1], [30, 0.15]]\n")
    coarse = example("gravity-main", after='[simulation]\ntime_step = "20 ms"\n')
    said = ariete("size", "surge-relief", coarse, "--node", "valve_in", "--law", "quick.law.toml").out
    assert "Whether it chatters is not known" in said
    assert "without chatter" not in said


def test_a_valve_holds_the_sites_own_limit_through_a_law(ariete, example, tmp_path):
    law = tmp_path / "quick.law.toml"
    law.write_text("[stroke]\nV1 = [[0, 1], [30, 0.15]]\n")
    outcome = ariete(
        "size", "surge-relief", example("gravity-main"), "--node", "valve_in", "--law", law, "--json"
    )
    twin = outcome.json["twin"]
    assert outcome.status == 0
    assert twin["unprotected_pressure_max_m"] == pytest.approx(91.3, abs=0.5)
    assert pressures_m(example("gravity-main", after=twin["paste"]), "head_max_m", law)["valve_in"] <= 68


def test_api_520s_orifice_holds_the_bench_and_a_lightly_damped_disc_does_not(ariete, example, tmp_path):
    law = tmp_path / "slow.law.toml"
    law.write_text("[stroke]\nV1 = [[0, 1], [3.5, 0]]\n")
    flags = ["--node", "relief_in", "--set-pressure", "0.3barg", "--overpressure", "35%", "--json"]
    found = ariete("size", "relief", example("relief-bench"), "--law", law, *flags).json
    twin = found["twin"]
    assert found["letter"] == twin["smallest"]["name"][0] == "E"
    assert not twin["lightly_damped"]["passes"]
    assert twin["fitted"]["pressure_max_m"] == pytest.approx(1.35 * 0.3e5 / 9789, rel=0.05)  # as measured
    assert 'in place of "PSV"' in twin["paste"]


def test_the_rising_mains_high_points_are_held_by_the_least_sizes(ariete, example):
    outcome = ariete("size", "air", example("rising-main"), *AT_HIGH_POINTS, "--vacuum", "1m", "--json")
    twin = outcome.json["twin"]
    assert outcome.status == 0
    assert all(lowest_m < -1 for lowest_m in twin["unprotected"]["pressures_min_m"].values())
    lowest_m = pressures_m(example("rising-main", after=twin["paste"]), "head_min_m")
    assert all(lowest_m[node] >= -1 for node in HIGH_POINTS)


def test_lines_paste_into_an_inline_array_and_replace_an_old_valve(ariete, example):
    old = '  { id = "old", node = "n16", diameter = "5 mm" },\n'
    kept = '  { id = "air_n16", node = "n22", diameter = "50 mm" },\n]\n'
    site = example("rising-main", before=f"air_valve = [\n{old}{kept}")
    paste = ariete("size", "air", site, "--node", "n16", "--json").json["twin"]["paste"]
    assert 'in place of "old"' in paste
    assert (
        pressures_m(example("rising-main", before=f"air_valve = [\n{paste}\n{kept}"), "head_min_m")["n16"]
        >= -1
    )


def test_with_no_node_the_high_points_in_need_are_found(ariete, example):
    outcome = ariete("size", "air", example("rising-main"))
    assert outcome.status == 0
    assert all(f'node = "{node}"' in outcome.out for node in HIGH_POINTS)
    assert outcome.out.count("[[air_valve]]") == 3  # these three also guard the lower summits n14 and n20


def test_slow_valves_need_more_than_the_rule_and_none_can_be_a_size_smaller(ariete, example):
    slow = ["--opening-time", "5s", "--closing-time", "10s", "--json"]
    twin = ariete("size", "air", example("rising-main"), *AT_HIGH_POINTS, *slow).json["twin"]
    assert not twin["rule"]["passes"]
    tables = twin["paste"].split("[[air_valve]]")
    for place in (1, 2, 3):
        smaller = tables[place].replace('"50 mm"', '"25 mm"').replace('"80 mm"', '"50 mm"')
        paste = "[[air_valve]]".join([*tables[:place], smaller, *tables[place + 1 :]])
        lowest_m = pressures_m(example("rising-main", after=paste), "head_min_m")
        assert min(lowest_m[node] for node in HIGH_POINTS) < -1


def test_a_valve_that_opens_too_slowly_is_a_no(ariete, example):
    outcome = ariete("size", "air", example("rising-main"), "--node", "n18", "--opening-time", "10h")
    assert outcome.status == 1
    assert "No standard size keeps n18" in outcome.out
    assert "Paste" not in outcome.out


@pytest.mark.parametrize(
    ("command", "name", "flags", "message"),
    [
        ("surge-relief", "surge-relief", "--node end --max-pressure 80m", "not above the working pressure"),
        ("surge-relief", "surge-relief", "--node end --max-pressure 83m", "comes to rest"),
        ("surge-relief", "surge-relief", "--node end --set-pressure 95m", "Give a --set-pressure between"),
        ("surge-relief", "surge-relief", "--node source", "is a reservoir"),
        ("surge-relief", "surge-relief", "--node end --flow 1L/s", "comes from the site"),
        ("relief", "surge-relief", "", "--node is missing"),
        ("relief", "gravity-main", "--node valve_in", "nothing happens"),
        ("air", "rising-main", "--node n99", 'no node "n99"'),
    ],
)
def test_impossible_input_gets_one_clear_error(ariete, example, command, name, flags, message):
    outcome = ariete("size", command, example(name), *flags.split())
    assert (outcome.status, outcome.out) == (2, "")
    assert message in outcome.err
