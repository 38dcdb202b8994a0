"""Verdicts on 50 noisy healthy strokes and 10 on drifted lines, all made by the firmware on simulated lines."""

import random
import sys
from collections import Counter

from ariete.fleet.verdicts.judge import judge
from ariete_sim import example_path, load_site
from ariete_sim.site.uncertainty import Variation
from supervisor.tests.support.fleet_strokes import noisy, one_stroke

HEALTHY, DRIFTED, DRIFT = 50, 10, 0.75
# Each stroke's action, its target, and where the valve starts.
STROKES = (("close", None, 1), ("close", None, 1), ("open", None, 0), ("close", None, 0.6), ("go_to", 0.5, 1))


def judged(seed, wave_speed, stroke):
    """The line is a little off its site file in friction, valve loss and levels too."""
    site, draw = load_site(example_path("gravity-main")), random.Random(seed).uniform
    site = site.with_tables(limits={"max_pressure": "80 m"})  # so that no true flag is taken for a false one
    line = Variation(wave_speed, draw(0.9, 1.1), draw(0.9, 1.1), {"upper": draw(-1, 1), "lower": draw(-1, 1)})
    action, target, start = stroke
    record = one_stroke(
        site, action=action, opening=target, openings={"V1": start}, variation=line, realism=noisy(seed)
    )
    judgement = judge(site, 1.0, record)
    error = abs(judgement.wave_speed_factor / wave_speed - 1) if judgement.wave_speed_factor else None
    return judgement, error


if __name__ == "__main__":
    speeds = [random.Random(-seed).uniform(0.97, 1.03) for seed in range(1, HEALTHY + 1)]
    healthy = [judged(seed, speed, STROKES[seed % len(STROKES)]) for seed, speed in enumerate(speeds)]
    drifted = [judged(HEALTHY + seed, DRIFT, STROKES[0]) for seed in range(DRIFTED)]
    false_flags = sum(bool(judgement.findings) for judgement, _ in healthy)
    flagged = sum("wave_speed_moved" in judgement.findings for judgement, _ in drifted)
    errors = [error for _, error in healthy + drifted if error is not None]
    print(f"Healthy strokes: {dict(Counter(judgement.verdict for judgement, _ in healthy))}")
    print(f"  false flags: {false_flags} of {HEALTHY} (target 0)")
    print(f"  lines 25 % slower that were flagged: {flagged} of {DRIFTED} (target {DRIFTED})")
    print(
        f"  worst error of the wave speed, in the {len(errors)} strokes that showed it: {100 * max(errors):.1f} %"
    )
    sys.exit(false_flags > 0 or flagged < DRIFTED)
