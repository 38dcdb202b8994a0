"""The twin against rthym-moc's C++ core, and how its time and memory grow. Needs the `bench` extra.

The case: a 100 m reservoir, 1000 m of 0.5 m pipe, a = 1000 m/s, 1 m/s, and an end valve whose 1/√K falls
linearly to zero in 4 s. The solvers take turns, on one thread. Each time is the least CPU time of several
runs, includes building the grid and the steady state, and records every node and link.
"""

import math
import time
import tracemalloc

import numpy as np
import rthym_moc

from ariete_sim import Twin
from ariete_sim.actuators.motion import Travel
from ariete_sim.constants import GRAVITY_M_S2
from ariete_sim.site import site_from_document

FOOT_M, INCH_M, GPM_M3S, PSI_PA = 0.3048, 0.0254, 6.30902e-5, 6894.76
HAZEN_WILLIAMS, FLOW_M3S, STEPS, ROUNDS = 125.0, math.pi / 16, 20_000, 7
VALVE_HEAD_M = 100 - 10.667 * 1000 * (FLOW_M3S / HAZEN_WILLIAMS) ** 1.852 / 0.5**4.871
VALVE_LOSS = 2 * GRAVITY_M_S2 * VALVE_HEAD_M
CLOSURE = {"V": Travel(np.array([0.0, 4.0]), np.array([1.0, 0.0]))}


def our_site(**simulation):
    link = {"diameter": "0.5 m"}
    pipe = {"length": "1000 m", "wave_speed": "1000 m/s", "hazen_williams": HAZEN_WILLIAMS}
    return site_from_document(
        {
            "simulation": simulation,
            "reservoir": [{"id": "R", "head": "100 m"}, {"id": "out", "head": "0 m"}],
            "junction": [{"id": "end"}],
            "pipe": [link | pipe | {"id": "P", "from": "R", "to": "end"}],
            "valve": [link | {"id": "V", "from": "end", "to": "out", "loss": VALVE_LOSS}],
        }
    )


def ours(site, reaches, steps=STEPS):
    twin = Twin(site, time_step_s=1 / reaches)
    result = twin.run(CLOSURE, steps / reaches, nodes=["R", "end", "out"], links=["P", "V"])
    return result.nodes["end"].head_max_m


def filled(record, **fields):
    for name, value in fields.items():
        setattr(record, name, value)
    return record


def peer_solver(reaches):
    """It takes US units and a wall, its valve has K = (100/setting)² − 1, and it needs a stub of pipe after it."""
    solver = rthym_moc.MOCSolver()
    shares = np.linspace(1, 0, 5)
    settings = 100 * shares / np.sqrt(VALVE_LOSS + shares**2)
    valve = {"diameter": 0.5 / INCH_M, "current_setting": settings[0]}
    for name, kind, head_m, more in (
        ("R", "PressureBoundary", 100, {}),
        ("V", "Valve", VALVE_HEAD_M, valve),
        ("out", "PressureBoundary", 0, {}),
    ):
        solver.add_node(filled(rthym_moc.NodeInput(), id=name, type=kind, head=head_m / FOOT_M, **more))
    pipe = {"diameter": 0.5 / INCH_M, "roughness": HAZEN_WILLIAMS, "flow_gpm": FLOW_M3S / GPM_M3S}
    wall = {"wall_thickness": 0.01 / INCH_M, "youngs_modulus": 8.37e10 / PSI_PA, "poissons_ratio": 0.3}
    for name, start, end, length_m in (("P", "R", "V", 1000), ("stub", "V", "out", 1000 / reaches)):
        ends = {"id": name, "from_node": start, "to_node": end, "length": length_m / FOOT_M}
        solver.add_pipe(filled(rthym_moc.PipeInput(), **ends, **pipe, **wall))
    solver.set_valve_schedule("V", list(zip(4 * (1 - shares), settings, strict=True)))
    return solver


def peer(solver, reaches):
    heads_ft = solver.run(total_time=STEPS / reaches, dt=1 / reaches, k_bru=0)["node_head"]["V"]
    return np.max(heads_ft) * FOOT_M


def in_turn(*runs):
    """For each run: its least CPU time, and what it returned."""
    times_s, values = [math.inf] * len(runs), [run() for run in runs]
    for _ in range(ROUNDS):
        for index, run in enumerate(runs):
            started = time.thread_time()
            run()
            times_s[index] = min(times_s[index], time.thread_time() - started)
    return list(zip(times_s, values, strict=True))


def against_the_peer(plain, full, reaches):
    solver = peer_solver(reaches)
    (peer_s, peer_m), *others = in_turn(
        lambda: peer(solver, reaches), lambda: ours(plain, reaches), lambda: ours(full, reaches)
    )
    print(f"{reaches} reaches, {STEPS} steps")
    print(f"  {'rthym-moc':<38}{peer_s * 1e3:7.1f} ms  peak {peer_m:.2f} m")
    titles = ("ours, same physics", 3), ("ours, cavities and unsteady friction", 1)
    for (title, target), (time_s, peak_m) in zip(titles, others, strict=True):
        ratio = f"{peer_s / time_s:.1f} times as fast (target: {target})"
        print(f"  {title:<38}{time_s * 1e3:7.1f} ms  peak {peak_m:.2f} m  {ratio}")


def growth(title, site):
    (base_s, _), (points_s, _), (steps_s, _) = in_turn(
        lambda: ours(site, 1000, 4000), lambda: ours(site, 10_000, 4000), lambda: ours(site, 1000, 40_000)
    )
    print(
        f"{title}: ten times the points take {points_s / base_s:.1f} times as long, "
        f"ten times the steps {steps_s / base_s:.1f} (target: about 10 at most)"
    )


def memory(site):
    twin, peaks = Twin(site, time_step_s=0.01), []
    for duration_s in (10, 10, 10_000):
        tracemalloc.start()
        twin.run(CLOSURE, duration_s)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    print(
        f"With no traces, 1,000 steps allocate {peaks[1]} bytes and 1,000,000 {peaks[2]} (target: the same)"
    )


def overheads(site):
    twin, calls = Twin(site, time_step_s=0.01), range(100)
    timed = in_turn(
        lambda: [Twin(site) for _ in calls],
        lambda: [twin.run(CLOSURE, 0.01) for _ in calls],
        lambda: [twin.advance(0.01, {"V": 1.0}, nodes=["end"]) for _ in calls],
    )
    build_us, run_us, advance_us = (time_s * 1e6 / len(calls) for time_s, _ in timed)
    print(
        f"Making a twin takes {build_us:.0f} µs, a run of one step {run_us:.0f} µs, an advance {advance_us:.0f} µs"
    )


def main():
    plain, full = our_site(cavitation="none"), our_site(friction="unsteady")
    for reaches in (100, 1000):
        against_the_peer(plain, full, reaches)
    growth("Same physics", plain)
    growth("Cavities and unsteady friction", full)
    memory(full)
    overheads(our_site())


if __name__ == "__main__":
    main()
