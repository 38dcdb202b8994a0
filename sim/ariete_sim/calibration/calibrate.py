"""`calibrate`: fits wave speed, friction, valve loss and a time offset to measured heads."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np

from ariete_sim.actuators.motion import Motion, motion_under_law
from ariete_sim.calibration.diagnostics import FACTOR_LIMITS, fit_warnings
from ariete_sim.calibration.model import TwinModel
from ariete_sim.calibration.readings import MIN_READINGS, Readings, rms_m
from ariete_sim.calibration.results import PARAMETERS, Calibration, Comparison, Estimate, Measured
from ariete_sim.calibration.stages import Solution, StagedFit
from ariete_sim.errors import InputError, suggest
from ariete_sim.laws.law import Law
from ariete_sim.numerics.arrays import Floats
from ariete_sim.numerics.noise import noise_sigma
from ariete_sim.site import Site


def calibrate(
    site: Site,
    motion: Law | Motion | None,
    measured: Mapping[str, Measured],
    *,
    fit: Collection[str] = PARAMETERS,
    offsets_s: tuple[float, float] | None = None,
) -> Calibration:
    """Fit the twin's wave speed, friction, valve loss and time offset to heads measured at one or more nodes.

    `motion` is the law that was run, each valve's recorded opening against time, or None if the site itself causes the
    surge, as by a pump trip. The time offset is when the motion starts on the recording's clock: anywhere, or within
    `offsets_s` (earliest, latest). If `fit` leaves the offset out, it is the middle of `offsets_s`, or zero.
    """
    readings = _validated_readings(site, measured, fit)
    model = TwinModel(
        site, motion_under_law(site, motion) if isinstance(motion, Law) else motion or {}, list(measured)
    )
    bounds = _bounds(model, readings, fit, offsets_s)
    staged_fit = StagedFit(model, readings, bounds)
    before, solution = staged_fit.site_point(), staged_fit.solve()
    if (count := len(solution.problem.time_s)) < MIN_READINGS:
        raise InputError(
            f"has only {count} readings around the event, at the twin's step of {model.time_step_s:.3g} s. "
            "Check its time unit, and that it is of this line."
        )
    value, low, high = (np.append(np.exp(point[:3]), point[3]) for point in solution[:3])
    estimates = {
        name: Estimate(float(value[i]), float(low[i]), float(high[i]), bool(solution.is_determined[i]))
        for i, name in enumerate(PARAMETERS)
        if name in fit
    }
    return _result(solution, before, readings, estimates, staged_fit.longest_s)


def _validated_readings(site: Site, measured: Mapping[str, Measured], fit: Collection[str]) -> list[Readings]:
    for name in fit:
        if name not in PARAMETERS:
            raise InputError(f'"{name}" cannot be fitted. {suggest(name, PARAMETERS)}')
    if not measured or not fit:
        raise InputError("there is nothing to fit. Give the heads at a node, and something to fit to them.")
    readings = [Readings.of(heads) for heads in measured.values()]
    for node, found in zip(measured, readings, strict=True):
        site.node(node)
        if len(found.time_s) < MIN_READINGS or not found.weight_s.any():
            raise InputError(
                f'"{node}" has only {len(np.unique(found.time_s))} readings, and a fit needs {MIN_READINGS}. '
                "Record for longer or faster."
            )
    return readings


def _bounds(
    model: TwinModel,
    readings: Sequence[Readings],
    fit: Collection[str],
    offsets_s: tuple[float, float] | None,
) -> Floats:
    """Return the parameters' lower and upper bounds. They are equal for a parameter that is not fitted."""
    start_s, end_s = min(r.time_s[0] for r in readings), max(r.time_s[-1] for r in readings)
    # A recording may have been triggered by the surge itself, and so miss the movement that caused it.
    earliest_s = start_s - model.last_move_s - model.period_s / 2
    anywhere_s = (earliest_s, max(earliest_s, end_s - model.first_move_s - model.period_s / 2))
    limits = np.array([*np.log(list(FACTOR_LIMITS.values())), offsets_s or anywhere_s]).T
    held = [0, 0, 0, float(np.mean(offsets_s or 0.0))]
    return np.where([name in fit for name in PARAMETERS], limits, held)


def _result(
    solution: Solution,
    before: Floats,
    readings: Sequence[Readings],
    estimates: dict[str, Estimate],
    reach_s: float,
) -> Calibration:
    after, problem, model = solution.point, solution.problem, solution.problem.model
    used = [r.between(after[3] - reach_s, after[3] + reach_s) for r in readings]
    times_s = [r.time_s for r in used]
    end_s = float(np.concatenate(times_s).max())
    before_s, after_s = (min(2 * reach_s, max(0, end_s - point[3])) for point in (before, after))
    before_m, after_m = model.heads_m(before, before_s, times_s), model.heads_m(after, after_s, times_s)
    noise_m = float(np.sqrt(np.mean([noise_sigma(r.head_m) ** 2 for r in readings])))

    fitted = [r.between(-np.inf, problem.end_s) for r in used]
    warnings = fit_warnings(
        estimates, fitted, [m[: len(r.time_s)] for m, r in zip(after_m, fitted, strict=True)], noise_m
    )
    if solution.is_cut_short:
        warnings.append(
            f"After {problem.end_s:.3g} s the least change gives the twin other spikes, as when a cavity has "
            "collapsed. The intervals rest on the readings before then, and the misfit on them all."
        )
    if sum(map(len, times_s)) < sum(len(r.time_s) for r in readings):
        warnings.append(f"Only the readings within {reach_s:.4g} s of the event were used.")
    comparisons = {
        node: Comparison(r.time_s, r.head_m, *heads_m)
        for node, r, *heads_m in zip(model.nodes, used, before_m, after_m, strict=True)
    }
    updated = np.append(np.where(solution.is_determined, after, 0.0)[:3], after[3])
    flows_m3s = model.run(tuple(updated[:3].tolist()), after_s).flows_initial_m3s
    misfits_m = rms_m(used, before_m), rms_m(used, after_m)
    if misfits_m[1] > 1.01 * misfits_m[0]:
        warnings.append("Over the whole recording the fit is no better than the site as it stands.")
    if (updated != after).any():
        updated_m = rms_m(used, model.heads_m(updated, after_s, times_s))
        warnings.append(
            f"With only the determined factors, as in the updated site, the misfit is {updated_m:.3g} m. "
            "If you trust one of the others, --hold it: the rest may then be determined."
        )
    return Calibration(
        estimates, float(after[3]), *misfits_m, noise_m, comparisons, flows_m3s, tuple(warnings)
    )
