"""The search against a dense brute-force grid on seeded random lines. It takes a few minutes."""

import sys

from ariete_sim import design_law
from sim.tests.support.design_lines import random_line
from sim.tests.support.design_oracle import brute_force_peak_m

LINES, SIDE, STAGES = 20, 72, (2, 3, 4)


def main():
    print(f"Surge above the static head (m)\nline  linear  {SIDE} x {SIDE}  stages {STAGES}")
    worst, is_ordered = -1.0, True
    for seed in range(LINES):
        site, time_s = random_line(seed)
        designs = [design_law(site, time_s, stages=stages, nominal=True) for stages in STAGES]
        peaks_m = [designs[0].linear.head_max_m, *(design.predicted.head_max_m for design in designs)]
        linear_m, *ours_m = (peak_m - site.reservoirs[0].head_m for peak_m in peaks_m)
        brute_m = brute_force_peak_m(site, time_s, SIDE) - site.reservoirs[0].head_m
        worst = max(worst, ours_m[0] / brute_m - 1)
        is_ordered &= peaks_m == sorted(peaks_m, reverse=True)
        print(f"{seed:4}", *(f"{surge_m:7.3f}" for surge_m in (linear_m, brute_m, *ours_m)), flush=True)
    print(f"Two stages against brute force, at worst: {worst:+.2%} (target: +1% or less)")
    print(f"Never worse than linear, or than fewer stages: {is_ordered}")
    return worst <= 0.01 and is_ordered


if __name__ == "__main__":
    sys.exit(not main())
