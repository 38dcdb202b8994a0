"""The simulated plant against closed forms."""

import math

import numpy as np
import pytest

from ariete_sim.actuators.full_model import ActuatorModel
from ariete_sim.plant.plant import Plant
from ariete_sim.plant.transmitters import Realism
from ariete_sim.site import site_from_document
from ariete_sim.site.valve import Actuator

OPEN = {"demand1": 20_000, "solenoid1": 1}
SNAPPING = {"kind": "solenoid", "stroke_time": "4 ms"}


def line(length_m=500, actuator=None, simulation=None, **wiring):
    """1 m/s with no friction: 100 m of head is lost in the valve. The sensor gives 1 mA for each 2 bar."""
    ends = {"from": "tank", "to": "end", "length": f"{length_m} m", "diameter": "1 m"}
    valve = {"id": "V1", "from": "end", "to": "sump", "diameter": "1 m", "loss": [[1.0, 200 * 9.80665]]}
    sensor = {"id": "p", "node": "end", "range": ["0 bar", "32 bar"]}
    return site_from_document(
        {
            "simulation": simulation or {},
            "reservoir": [{"id": "tank", "head": "200 m"}, {"id": "sump", "head": "100 m"}],
            "junction": [{"id": "end"}],
            "pipe": [{"id": "main", **ends, "wave_speed": "1000 m/s", "friction": 1e-9}],
            "valve": [valve | {"actuator": actuator or {"stroke_time": "1 s"}}],
            "station": {"valves": ["V1"], "sensor": [sensor], "valve": [{"id": "V1", **wiring}]},
        }
    )


def currents_ua(plant, frames, outputs=OPEN, signal="pressure1"):
    return np.concatenate([plant.advance(outputs).currents_ua[signal] for _ in range(frames)])


def playing(source, **realism):
    plant = Plant(line(), realism=Realism(**realism))
    plant.playing["pressure1"] = source
    return plant


def test_noise_has_its_deviation_and_follows_its_seed():
    runs = [currents_ua(Plant(line(), realism=Realism(seed=s, pressure_noise="1 %")), 500) for s in (1, 1, 2)]
    assert runs[0].std() == pytest.approx(160, rel=0.05)
    assert np.array_equal(runs[0], runs[1])
    assert abs(np.corrcoef(runs[0], runs[2])[0, 1]) < 0.05


def test_bits_divide_the_span():
    ramp_ua = currents_ua(playing(lambda time_s: 32e5 * time_s, bits=6), 100)
    assert np.unique(ramp_ua).tolist() == pytest.approx(np.linspace(4_000, 20_000, 65))


def test_a_sine_at_the_bandwidth_loses_3_db_and_an_eighth_of_a_turn():
    plant = playing(lambda time_s: 16e5 + 2e5 * np.sin(math.tau * 10 * time_s), bandwidth="10 Hz")
    time_s = np.arange(501, 1001) / 1000
    expected_ua = 12_000 + 1_000 / math.sqrt(2) * np.sin(math.tau * 10 * time_s - math.pi / 4)
    assert currents_ua(plant, 100)[500:] == pytest.approx(expected_ua, abs=1)


def test_a_transmitter_saturates_within_the_fault_bands_and_a_broken_wire_does_not():
    plant = playing(lambda time_s: np.where(time_s < 0.005, -1e7, 1e7))
    assert set(currents_ua(plant, 1)) == {3_800, 20_500}
    plant.broken_wires.add("pressure1")
    assert set(currents_ua(plant, 1)) == {0}


def test_a_frozen_sensor_loses_its_noise_too():
    plant = Plant(line(), realism=Realism(pressure_noise=0.01))
    last_ua = currents_ua(plant, 1)[-1]
    plant.transmitters.frozen.add("pressure1")
    assert set(currents_ua(plant, 3)) == {last_ua}


def test_signals_are_wired_as_the_site_says():
    plant = Plant(line(signal=["19 mA", "5 mA"], demand_signal=["20 mA", "4 mA"]))
    assert currents_ua(plant, 100, {"demand1": 16_000}, "position1")[-1] == pytest.approx(19_000 - 3_500)


@pytest.mark.parametrize(
    ("length_m", "simulation"), [(4, {}), (4, {"time_step": "0.02 ms"}), (777, {}), (300_000, {})]
)
def test_a_snap_closure_gives_joukowskys_rise_on_any_line(length_m, simulation):
    plant = Plant(line(length_m, SNAPPING, simulation))
    steady_m = plant.line.readings[0, 0]
    heads_m = [(plant.advance({}), plant.line.readings.max())[1] for _ in range(70)]
    assert max(heads_m) - steady_m == pytest.approx(1000 / 9.80665, rel=0.01)


def test_a_long_line_reads_smoothly_between_its_coarse_steps():
    plant = Plant(line(300_000, {"stroke_time": "10 s"}))
    rises_ua = np.diff(currents_ua(plant, 500, {"demand1": 4_000})[1_000:])
    assert plant.line.twin.time_step_s > 0.1
    assert 0.5 * rises_ua.max() < rises_ua.min()


def test_a_solenoid_starts_late_by_a_seeded_jitter_and_keeps_its_speed():
    starts_ms = []
    for seed in range(20):
        plant = Plant(line(actuator=SNAPPING), realism=Realism(seed=seed, start_jitter="30 ms"))
        travel_ua = currents_ua(plant, 4, {}, "position1")
        starts_ms.append(np.argmax(travel_ua < 20_000))
        assert np.sum((travel_ua > 4_000) & (travel_ua < 20_000)) == 4
    assert 15 < np.ptp(starts_ms) <= 30


def moved(model, outputs, duration_s):
    for _ in range(round(duration_s / 0.01)):
        model.advance(0.01, outputs)
    return model


def actuator(opening=0.5, **keys):
    return ActuatorModel(Actuator.model_validate({"stroke_time": "1 s", **keys}), 0, opening)


def test_lag_deadband_and_backlash():
    assert moved(actuator(lag="0.5 s"), {"demand1": 13_600}, 0.5).shaft == pytest.approx(0.6 - 0.1 / math.e)
    assert moved(actuator(deadband=0.02), {"demand1": 12_300}, 1).shaft == 0.5
    worn = moved(actuator(backlash=0.04), {"demand1": 13_600}, 1)
    assert (worn.opening, moved(worn, {"demand1": 13_000}, 1).opening) == pytest.approx((0.58, 0.58))


@pytest.mark.parametrize(("action", "opening"), [("hold", 0.5), ("close", 0), ("open", 1)])
def test_a_positioner_with_no_signal(action, opening):
    assert moved(actuator(on_signal_loss=action), {}, 1).opening == opening


def test_a_jammed_motor_strains_and_stores_up_no_travel():
    motor = actuator(kind="contactor")
    motor.is_jammed = True
    assert moved(motor, {"run_close1": 1}, 0.3).is_at_torque_limit
    motor.is_jammed = False
    assert (moved(motor, {}, 0.3).shaft, motor.is_at_torque_limit) == (0.5, False)
