"""The twin against a publication and against measurements. With `-s` each test prints its figures."""

from pathlib import Path

import numpy as np
import pytest

from ariete_sim import simulate
from ariete_sim.site import site_from_document
from ariete_sim.twin.simulation import simulate_motion
from sim.tests.support.twin_lines import example, shutting

# The envelopes of the Sertaneja line, from Rodrigues (2008), section 4.1.
PUBLISHED = np.genfromtxt(
    Path(__file__).with_name("rising-main-published.csv"),
    delimiter=",",
    names=True,
    dtype=None,
    encoding="utf-8",
)
VAPOUR_M = 2.03 - 10.112  # as a head at the copper rig's valve
REACHES = (16, 32, 64, 128)


def rms_errors_m(result, columns):
    errors = []
    for side in ("max", "min"):
        ours = [getattr(result.nodes[node], f"head_{side}_m") for node in PUBLISHED["node"]]
        errors.append(float(np.sqrt(np.mean((ours - PUBLISHED[f"{columns}_{side}_m"]) ** 2))))
    print(f"\n{columns}: RMS {errors[0]:.1f} m on the highest heads, {errors[1]:.1f} m on the lowest")
    return errors


@pytest.mark.parametrize(("name", "columns"), [("rising-main", "bare"), ("rising-main-feed-tank", "tank")])
def test_rising_main_envelopes(name, columns):
    assert max(rms_errors_m(simulate(example(name)), columns)) < 3


def test_rising_main_with_air_valves():
    site = example("rising-main-air-valves")
    result = simulate(site)
    highest_m, lowest_m = rms_errors_m(result, "air")
    assert highest_m < 33  # a known miss, which must not grow: see docs/validation.md
    assert lowest_m < 4.5
    for row in PUBLISHED[[0, 15, 17, 21]]:
        heads, elevation_m = result.nodes[row["node"]], site.node(row["node"]).elevation_m
        print(
            f"{row['node']}: highest head {heads.head_max_m:.1f} m ({row['air_max_m']:.1f} published), lowest "
            f"pressure {heads.head_min_m - elevation_m:.2f} m ({row['air_min_m'] - elevation_m:.2f})"
        )
    for valve in site.air_valves:
        assert -1.5 < result.nodes[valve.node].head_min_m - site.node(valve.node).elevation_m < 0


def copper_rig(speed_m_s, reaches, friction):
    """The first peak, the first cavity's life, and the peak after it with its time."""
    document = example("copper-rig").document()
    document["simulation"] |= {"time_step": f"{37.23 / 1319 / reaches} s", "friction": friction}
    if speed_m_s == 1.4:
        document["pipe"][0]["friction"], document["valve"][0]["loss"] = 0.024, 159.5
    site = site_from_document(document)
    result = simulate_motion(site, shutting(0.009, "V1"), nodes=["valve_in"])
    assert result.flows_initial_m3s["V1"] / site.pipes[0].area_m2 == pytest.approx(speed_m_s, rel=0.01)
    assert (result.envelope.head_min_m - result.envelope.elevation_m).min() >= site.liquid.vapour_head_m
    time_s, head_m = result.traces.time_s, result.traces.heads_m["valve_in"]
    opened = np.flatnonzero(head_m < VAPOUR_M + 1)[0]
    shut = opened + np.flatnonzero(head_m[opened:] > VAPOUR_M + 20)[0]
    peak = shut + head_m[shut : shut + 3 * reaches].argmax()
    first_m, life_s = head_m[:opened].max(), time_s[shut] - time_s[opened]
    print(
        f"\n{speed_m_s} m/s, {reaches} reaches, {friction}: first peak {first_m:.1f} m, cavity {life_s:.3f} s, "
        f"then {head_m[peak]:.1f} m at {time_s[peak]:.3f} s; highest anywhere {result.head_max_m:.1f} m"
    )
    return first_m, life_s, head_m[peak], time_s[peak], result.head_max_m


@pytest.mark.parametrize("reaches", REACHES)
@pytest.mark.parametrize("friction", ["steady", "unsteady"])
def test_copper_rig_slow_keeps_the_real_collapse_peak(friction, reaches):
    first_m, _, peak_m, peak_s, highest_m = copper_rig(0.3, reaches, friction)
    assert first_m == pytest.approx(60.7, rel=0.05)
    assert (peak_m, peak_s) == (pytest.approx(96.2, rel=0.08), pytest.approx(0.185, abs=0.01))
    assert highest_m == pytest.approx(peak_m, rel=0.01)


@pytest.mark.parametrize("reaches", REACHES)
@pytest.mark.parametrize("friction", ["steady", "unsteady"])
def test_copper_rig_fast_has_no_spike_above_its_first_peak(friction, reaches):
    first_m, life_s, _, _, highest_m = copper_rig(1.4, reaches, friction)
    assert first_m - VAPOUR_M == pytest.approx(216, rel=0.05)
    assert life_s == pytest.approx(0.324, rel=0.07)
    assert highest_m == pytest.approx(first_m, rel=0.001)
