"""Lauria's method against his worked examples (1986, tables 6.1, 6.2 and 7.1 to 7.4) and closed forms."""

import math

import numpy as np
import pytest

from ariete_sim import InputError
from ariete_sim.site import site_from_document
from ariete_sim.sizing import equivalent_loss, select_valve, size_scale_effect
from ariete_sim.sizing.cavitation import CLASSES, cavitation_class

READ_FROM_CHARTS = 0.07


@pytest.fixture(scope="module")
def selection(gravity_main):
    return select_valve(gravity_main, lower=0.2, upper=0.7)


def column(stage, name):
    """Openings 0.2 to 0.9, as in his tables."""
    return [row.limits.get(name) or getattr(row, name) for row in stage.rows()[:8]]


def changed(site, change):
    document = site.document()
    del document["station"]
    change(document)
    return site_from_document(document)


@pytest.mark.parametrize(
    ("name", "published"),
    [
        ("reduced_flow", [0.12, 0.31, 0.50, 0.70, 0.85, 0.93, 0.97, 0.99]),
        ("index", [2.1, 2.2, 3.0, 4.3, 8.9, 16, 36, 84]),
        ("incipient", [1.4, 2.7, 3.9, 5.4, 7.6, 11, 18, 27]),
        ("critical", [0.76, 1.6, 2.5, 3.5, 5.1, 7.5, 10, 16]),
        ("damage", [0.50, 0.69, 1.1, 1.5, 2.0, 2.7, 3.6, 5.2]),
        ("choking", [0.17, 0.31, 0.50, 0.69, 0.92, 1.4, 2.3, 3.6]),
    ],
)
def test_the_gravity_main_gives_the_published_rows(selection, name, published):
    assert column(selection.installed, name) == pytest.approx(published, rel=READ_FROM_CHARTS)


def test_the_gravity_main_gives_the_published_verdicts(selection):
    assert selection.line.loss_factor == pytest.approx(18)
    assert selection.installed.regulation_ratio == pytest.approx(0.59, abs=0.005)
    assert selection.installed.suits_regulation
    assert selection.installed.spans("incipient") == [pytest.approx((0.25, 0.55), abs=0.025)]
    assert selection.installed.spans("critical") == []
    assert "assumed" in selection.notes[0]


def test_two_valves_give_the_published_figures(selection):
    together, in_turn = selection.options[-2:]
    assert in_turn.name == "2 × 566 mm, in turn"
    assert together.stages[0].loss == pytest.approx(selection.installed.loss)
    first, second = in_turn.stages
    assert column(first, "loss") == pytest.approx([0.97, 0.93, 0.88, 0.81, 0.71, 0.61, 0.48, 0.35], abs=0.006)
    assert second.loss == pytest.approx(4 * selection.installed.loss)
    for stage, name, published in [
        (first, "index", [48, 50, 52, 57, 64, 75, 94, 130]),
        (second, "index", [2.1, 2.2, 2.3, 2.6, 3.7, 5.7, 11, 22]),
        (second, "critical", [0.75, 1.6, 2.4, 3.4, 4.8, 6.9, 9.3, 14]),
    ]:
        assert column(stage, name) == pytest.approx(published, rel=READ_FROM_CHARTS)
    assert first.spans("incipient") == []
    assert [row.opening for row in second.rows() if row.cavitation == "critical"] == [0.4, 0.5, 0.6, 0.7]


@pytest.mark.parametrize(("spare_m", "clears"), [(0.02, True), (-0.02, False)])
def test_the_extra_back_pressure_is_just_enough(gravity_main, spare_m, clears):
    extra_pa = select_valve(gravity_main, limit="incipient").options[0].extra_back_pressure_pa
    depth_m = extra_pa / gravity_main.liquid.column.pa_per_m + spare_m

    def bury(document):
        for junction in document["junction"]:
            junction["elevation"] = f"{-depth_m} m"

    assert (select_valve(changed(gravity_main, bury)).installed.spans("incipient") == []) == clears


def test_a_valve_with_another_curve_has_no_data_until_the_site_gives_them(gravity_main):
    gate = {"loss": [[0.25, 17], [0.5, 2.6], [1.0, 0.15]]}
    bare = select_valve(changed(gravity_main, lambda document: document["valve"][0].update(gate)))
    assert bare.installed.cavitation is None
    assert bare.options[0].worst_cavitation is None

    gate["cavitation"] = {"damage": [[0.5, 3.0]]}
    own = select_valve(changed(gravity_main, lambda document: document["valve"][0].update(gate)))
    assert {row.limits["damage"] for row in own.installed.rows()} == {3.0}
    assert all((row.cavitation == "damage") == (row.index <= 3) for row in own.installed.rows())
    assert own.options[0].worst_cavitation == "damage"
    assert own.options[0].extra_back_pressure_pa is None  # it has no critical limit


def test_a_narrow_end_valve_written_backwards_matches_the_closed_form():
    pipe = {"wave_speed": "1000 m/s", "friction": 0.02}
    site = site_from_document(
        {
            "reservoir": [{"id": "top", "head": "130 m"}, {"id": "air", "head": "100 m"}],
            "junction": [{"id": "step", "elevation": "90 m"}, {"id": "end", "elevation": "100 m"}],
            "pipe": [
                {"id": "wide", "from": "top", "to": "step", "length": "1000 m", "diameter": "400 mm", **pipe},
                {"id": "thin", "from": "step", "to": "end", "length": "300 m", "diameter": "300 mm", **pipe},
            ],
            "valve": [{"id": "V", "from": "air", "to": "end", "diameter": "200 mm", "loss": [[1.0, 2.0]]}],
        }
    )
    selection = select_valve(site)
    loss_factor = 50 * (200 / 400) ** 4 + 20 * (200 / 300) ** 4
    assert selection.line.loss_factor == pytest.approx(loss_factor)
    half = selection.installed.rows()[4]
    assert half.flow_m3s == pytest.approx(math.pi * 0.01 * math.sqrt(2 * 9.80665 * 30 / (loss_factor + 8)))
    assert half.downstream_pa == pytest.approx(0, abs=0.1)
    assert any("atmospheric" in note for note in selection.notes)
    assert selection.options[1].name == "250 mm"


def test_a_sites_own_parallel_valves_are_judged_as_one_structure(gravity_main, selection):
    def pair(document):
        valve = document["valve"][0] | {"diameter": f"{800 / math.sqrt(2)} mm"}
        document["valve"] = [valve, valve | {"id": "V2"}]

    together, in_turn = select_valve(changed(gravity_main, pair)).options[:2]
    assert together.stages[0].flow_m3s == pytest.approx(selection.installed.flow_m3s)
    assert [stage.name for stage in in_turn.stages] == ["V1", "V2"]
    assert in_turn.stages[1].index == pytest.approx(selection.options[-1].stages[1].index)


def test_a_shut_bypass_stays_shut_and_a_dead_band_is_no_part_of_the_travel(gravity_main):
    def change(document):
        main = document["valve"][0]
        bypass = main | {"id": "bypass", "diameter": "200 mm", "opening": 0.0}
        main["kv"] = [[0.3, 0], [1.0, 30_000]]
        del main["loss"]
        document["valve"].append(bypass)

    installed = select_valve(changed(gravity_main, change), upper=0.7).installed
    assert (installed.name, installed.regulation_ratio) == ("V1", pytest.approx(0.35 / 0.7))


def test_a_pumped_line_follows_the_pumps_curve(gravity_main):
    def add_pump(document):
        document["junction"].append({"id": "delivery_side"})
        document["pipe"][0]["from"] = "delivery_side"
        curve = [["0 m3/s", "40 m"], ["2 m3/s", "32 m"], ["4 m3/s", "8 m"]]  # H = 40 − 2Q²
        document["pump"] = [{"id": "P", "from": "upper", "to": "delivery_side", "curve": curve}]

    per_flow = 1 / (2 * 9.80665 * (math.pi * 0.16) ** 2)
    for row in select_valve(changed(gravity_main, add_pump)).installed.rows():
        assert row.flow_m3s == pytest.approx(math.sqrt(60 / (2 + (18 + row.loss) * per_flow)), rel=0.005)


def level(document):
    document["reservoir"][1]["head"] = "52 m"


def frictionless(document):
    for pipe in document["pipe"]:
        pipe.update(friction=0.0, minor_loss=0.0)


def forced(document):
    document["junction"].append({"id": document["reservoir"].pop(0)["id"]})
    document["inflow"] = [{"id": "pump", "node": "upper", "flow": "1 m3/s"}]


def in_series(document):
    document["junction"].append({"id": "between"})
    document["valve"].append(document["valve"][0] | {"id": "V2", "from": "between"})
    document["valve"][0]["to"] = "between"


@pytest.mark.parametrize(
    ("change", "message"),
    [(level, "nothing flows"), (frictionless, "no loss"), (forced, "forced"), (in_series, "--valve: V1, V2")],
)
def test_a_line_outside_the_method_is_told_why(gravity_main, change, message):
    with pytest.raises(InputError, match=message):
        select_valve(changed(gravity_main, change))


def test_another_valve_in_series_counts_in_the_loss_factor(gravity_main):
    assert select_valve(changed(gravity_main, in_series), "V2").line.loss_factor == pytest.approx(18.25)


def test_the_class_is_the_same_in_either_direction_and_none_when_shut(gravity_main):
    opening = np.array([0.1, 0.4, 0.4, 0.4, 0.4, 0.4, 0.4])
    high_pa = np.full(7, 491e3)  # the test's own pressure, where the limits are 4.0, 2.5, 1.1 and 0.5
    low_pa = high_pa - 590e3 / (1 + np.array([0.1, 1e9, 5, 3, 2, 0.8, 0.3]))
    for pressures in [(high_pa, low_pa), (low_pa, high_pa)]:
        found = cavitation_class(gravity_main, gravity_main.valves[0], opening, *pressures)
        assert [CLASSES[index] for index in found] == ["none", "none", *CLASSES]


def test_the_size_effect_undoes_itself_and_a_shut_valve_adds_nothing():
    assert size_scale_effect(0.05, 0.6, 7) * size_scale_effect(0.6, 0.05, 7) == pytest.approx(1)
    assert equivalent_loss(0.2, [(0.1, 3), (0.1, math.inf)]) == pytest.approx(48)
