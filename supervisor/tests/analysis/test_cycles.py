import numpy as np
import pytest

from ariete.analysis.cycles import average_cycles, classify_closure
from ariete_sim import InputError

TIME_S = np.arange(0, 0.5, 1e-3)


def ringing(time_s):
    """At rest at 1, then a swing whose first peak is known: tan(ωt) = ω·τ."""
    since_s = np.maximum(time_s, 0)
    return 1 + 4 * np.exp(-since_s / 0.05) * np.sin(200 * since_s)


PEAK = ringing(np.arctan(200 * 0.05) / 200)


def jittered(shape, sigma, count=100):
    chance = np.random.default_rng(0)
    starts_s = chance.uniform(0.08, 0.16, count)
    return starts_s, [(TIME_S, shape(TIME_S - s) + chance.normal(0, sigma, len(TIME_S))) for s in starts_s]


@pytest.mark.parametrize("sigma", [0, 0.05, 0.3])
def test_a_hundred_jittered_cycles_keep_their_peak(sigma):
    starts_s, cycles = jittered(ringing, sigma)
    average = average_cycles(cycles)
    assert average.peak == pytest.approx(PEAK, rel=0.02)
    assert average.unaligned_peak < 0.5 * PEAK
    assert np.std(average.shifts_s - starts_s) < 5e-4
    assert average.jitter_s == pytest.approx(starts_s.std(ddof=1), rel=0.01)
    assert np.median(average.spread) == pytest.approx(
        0.82 * sigma, rel=0.1, abs=0.002
    )  # √⅔, from interpolating


def test_a_tip_sharper_than_the_sampling_is_kept():
    _, cycles = jittered(lambda time_s: np.interp(time_s, [0, 0.002, 0.012], [0, 1, 0]), 0.005)
    assert average_cycles(cycles).peak == pytest.approx(1, rel=0.03)


def test_a_slow_noisy_rise_is_aligned_by_its_whole_front():
    starts_s, cycles = jittered(lambda time_s: np.clip(time_s / 0.2, 0, 1), 0.04)
    assert np.std(average_cycles(cycles).shifts_s - starts_s) < 0.002  # one reading alone is good to 8 ms


def test_the_first_rise_counts_though_a_later_one_is_higher():
    starts_s, cycles = jittered(lambda time_s: ringing(time_s) + 1.5 * (ringing(time_s - 0.2) - 1), 0.02, 10)
    assert average_cycles(cycles).shifts_s == pytest.approx(starts_s, abs=0.004)


def test_spikes_gaps_and_dead_cycles():
    starts_s, cycles = jittered(ringing, 0.02, 10)
    cycles[0][1][20] = 4
    cycles[1][1][:5] = cycles[1][1][300:310] = np.nan
    cycles[2][1][:] = 1
    cycles[3][1][:] = np.nan
    average = average_cycles(cycles)
    assert np.delete(average.shifts_s, [2, 3]) == pytest.approx(np.delete(starts_s, [2, 3]), abs=0.003)
    assert average.warnings == ("Left out cycle(s) 3, 4, which show no rise.",)


def test_another_channel_follows_the_first():
    starts_s, cycles = jittered(ringing, 0, 10)
    shifts_s = average_cycles(cycles).shifts_s
    lift = average_cycles([(TIME_S, np.exp(-(((TIME_S - s - 0.1) / 0.01) ** 2))) for s in starts_s], shifts_s)
    assert lift.peak == pytest.approx(1, rel=0.01)


def test_cycles_cut_from_one_long_recording():
    _, cycles = jittered(ringing, 0, 5)
    assert average_cycles([(t + 3 * n, p) for n, (t, p) in enumerate(cycles)]).peak == pytest.approx(
        PEAK, rel=0.01
    )


def test_one_cycle_has_no_spread():
    assert not average_cycles([(TIME_S, ringing(TIME_S - 0.1))]).spread.any()


def test_noise_alone_is_refused():
    with pytest.raises(InputError, match="no cycle rises"):
        average_cycles(jittered(np.ones_like, 0.1, 5)[1])


def test_classes_of_closure():
    classes = [classify_closure(seconds, 0.02) for seconds in (0.004, 0.02, 0.021, 3.5, 10, 10.1)]
    assert classes == ["rapid", "rapid", "slow", "slow", "slow", "very slow"]
