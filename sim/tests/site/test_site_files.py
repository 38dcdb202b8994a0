"""What a site file may say about its line, and what it is told when it is wrong."""

import copy
import random

import pytest

from ariete_sim import InputError, Twin
from ariete_sim.site import site_from_document
from sim.tests.support.twin_lines import example, pipe, valve, valved_line

DEVICE = {"id": "X", "node": "end"}
RELIEF = example("relief-bench").document()["relief_valve"][0] | DEVICE
PUMP = {"id": "X", "from": "out", "to": "end", "curve": [["0.1 m3/s", "60 m"]]}


def with_pipe(*dropped, **keys):
    table = pipe("P", "tank", "end") | keys
    return {"pipe": [{key: value for key, value in table.items() if key not in dropped}]}


def with_valve(**keys):
    return {"valve": [valve("V", "end", "out", **keys)]}


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        (with_pipe(roughness="1 mm"), 'pipe "P": has friction and roughness. Give exactly one'),
        (with_pipe("friction"), "friction is missing.*roughness, hazen_williams"),
        (with_pipe("wave_speed"), "wave_speed is missing.*wall"),
        (with_pipe("friction", roughness="0.2 m"), "Check its unit"),
        (with_pipe("wave_speed", wall={"thickness": "5 mm", "material": "PCV"}), 'Did you mean "pvc"'),
        (with_pipe("wave_speed", wall={"thickness": "5 mm"}), "give a modulus, or a material"),
        (with_pipe(profile=[["2 km", "5 m"]]), "between the pipe's ends"),
        (with_valve(), 'valve "V": loss is missing'),
        (with_valve(curve="linear"), "loss is missing"),
        (with_valve(loss=1, kv=10), "has loss and kv"),
        (with_valve(loss=0), "above 0"),
        (with_valve(cv=0), "passes nothing"),
        (with_valve(curve="gate", loss=[[0.5, 3], [1, 1]]), "give one number"),
        (with_valve(loss=[[0.1, 90], [1, 1]], shut_at=0.2), "above shut_at"),
        ({"liquid": {"vapour_pressure": "2 kPa"}}, 'as in "2 kPa abs"'),
        ({"liquid": {"temperature": "150 °C"}}, "0 to 100"),
        ({"pump": [PUMP | {"trip_at": "0 s"}]}, "speed and inertia"),
        ({"pump": [PUMP | {"curve": [["0 L/s", "5 m"], ["9 L/s", "6 m"]]}]}, "more flow and less head"),
        ({"inflow": [DEVICE | {"flow": "1 L/s", "schedule": [[2, 1], [1, 0]]}]}, "go backwards"),
        (
            {"inflow": [DEVICE | {"flow": "1 L/s", "node": "tank"}]},
            'inflow "X": would do nothing at a reservoir',
        ),
        ({"inflow": [DEVICE | {"flow": "1 L/s", "id": "V"}]}, "its own id"),
        (
            {"air_valve": [DEVICE | {"diameter": "2 in", "node": "edn"}]},
            'air_valve "X", node.*Did you mean "end"',
        ),
        ({"surge_tank": [DEVICE | {"diameter": "2 m", "loss": 2}]}, "Add connection_diameter"),
        ({"air_vessel": [DEVICE | {"volume": "1 m3", "gas_volume": "2 m3"}]}, "less than volume"),
        ({"relief_valve": [RELIEF | {"discharge": [["1 mm", 0.5], ["2 mm", 0.4]]}]}, "never falling"),
        ({"relief_valve": [RELIEF | {"kind": "balanced", "back_pressure": "1 bar"}]}, "below set_pressure"),
    ],
)
def test_mistakes(tables, message):
    with pytest.raises(InputError, match=message):
        valved_line(**tables)


def test_another_liquid_is_told_what_it_borrowed_from_water():
    site = valved_line(
        liquid={"density": "850 kg/m3", "viscosity": "10 cSt"}, limits={"max_pressure": "100 m"}
    )
    assert site.liquid.viscosity_pa_s == pytest.approx(8.5e-3)
    assert site.limits.max_pressure_pa == pytest.approx(100 * 850 * 9.80665)
    assert "has water's vapour_pressure." in Twin(site).run({}, 1).warnings[0]


def places(item):
    """Every container and key in a document."""
    for key, value in item.items() if isinstance(item, dict) else enumerate(item):
        yield item, key
        if isinstance(value, dict | list):
            yield from places(value)


def test_any_damaged_site_either_runs_or_is_refused_in_words():
    whole = valved_line(
        liquid={
            "temperature": "30 °C",
            "density": "1020 kg/m3",
            "viscosity": "1 cP",
            "bulk_modulus": "2 GPa",
        },
        simulation={"friction": "unsteady", "gas_fraction": 1e-7},
        junction=[{"id": "end", "demand": "1 L/s", "elevation": "1 m"}],
        pump=[PUMP | {"speed": "1450 rpm", "inertia": "1 kg.m2", "trip_at": "0 s"}],
        check_valve=[valve("C", "out", "end", loss=2)],
        inflow=[DEVICE | {"id": "in", "flow": "1 L/s", "schedule": [[0, 1], [1, 0]]}],
        relief_valve=[RELIEF | {"id": "relief", "set_pressure": "21 bar"}],
        air_valve=[DEVICE | {"id": "air", "diameter": "2 in", "opening_time": "1 s", "closing_time": "1 s"}],
        feed_tank=[DEVICE | {"id": "feed", "diameter": "1 m", "level": "2 m"}],
        surge_tank=[DEVICE | {"id": "shaft", "diameter": "0.1 m", "connection_diameter": "0.1 m", "loss": 1}],
        air_vessel=[DEVICE | {"id": "vessel", "volume": "2 m3", "gas_volume": "1 m3"}],
        **with_pipe(
            "friction", "wave_speed", roughness="1 mm", wall={"thickness": "5 mm", "modulus": "200 GPa"}
        ),
    ).document()
    chance, outcomes = random.Random(1), set()
    for _ in range(600):
        document = copy.deepcopy(whole)
        holder, key = chance.choice(list(places(document)))
        size = chance.choice([0, -1, 1e-300, 1e-12, 1e-4, 1e4, 1e12, 1e300])
        scaled = f"{size} {holder[key].partition(' ')[2]}" if isinstance(holder[key], str) else size
        holder[key] = chance.choice([scaled] * 12 + [[], {}, True, "", float("nan"), [[]]])
        try:
            twin = Twin(site_from_document(document), time_step_s=0.01)
            outcomes.add(twin.run({}, 0.2).head_max_m < 1e7)
        except InputError:
            outcomes.add("refused")
    assert outcomes == {True, "refused"}
