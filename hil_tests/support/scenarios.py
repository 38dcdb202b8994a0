"""The lines, laws and measurements that the tests share."""

from pathlib import Path

import numpy as np
import pytest

from ariete_sim import load_law, load_site

LINES = Path(__file__).parents[1] / "lines"
TWO_STAGE = load_law(LINES / "two-stage.law.toml")

on_both_rigs = pytest.mark.rig(rigs=["virtual", "board"])


def on_line(name, **station):
    """A marker for one of the short lines under the two-stage law, with some `[station]` keys replaced."""
    site = load_site(LINES / f"{name}.toml").with_tables(station=station)
    return pytest.mark.rig(site=site, law=TWO_STAGE)


def each_line(*names):
    return pytest.mark.parametrize("line", [pytest.param(name, marks=on_line(name)) for name in names])


def start_closing(rig):
    """Returns once the valve is a fifth of the way shut."""
    rig.station.command("close")
    rig.wait_until(lambda status: status.valves["V1"].opening < 0.8, timeout_s=3)


def time_at(traces, opening, valve="V1"):
    """When a closing valve first passed this opening."""
    return traces["time_s"][np.flatnonzero(traces[f"{valve}.opening"] <= opening)[0]]


def law_error(traces, law, valve="V1"):
    """The furthest that the valve really was from its law, once the two are aligned at 0.95 open."""
    time_s, opening = np.array(law.stroke[valve]).T
    start_s = time_at(traces, 0.95, valve) - np.interp(-0.95, -opening, time_s)
    elapsed_s = traces["time_s"] - start_s
    error = traces[f"{valve}.opening"] - np.interp(elapsed_s, time_s, opening)
    return np.abs(error[elapsed_s <= time_s[-1]]).max()


def rises(signal):
    return int(np.sum(np.diff(signal) > 0))
