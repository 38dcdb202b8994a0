"""Calibrates a pressure sensor's zero and span, from one or two known pressures."""

from ariete.commissioning.measurements import Measurement, Point, extrapolate_signal
from ariete.commissioning.station_steps import Technician, steady_current_ua
from ariete.link.station import Station
from ariete_sim.errors import InputError
from ariete_sim.site import Site
from ariete_sim.site.station import Sensor
from ariete_sim.station.settings import station_of
from ariete_sim.units import parse_pressure

_MIN_SPREAD = 0.2  # of the range, between the two pressures


def calibrate_sensors(site: Site, station: Station, technician: Technician) -> list[Measurement]:
    setup, measurements = station_of(site), []
    for index, sensor in enumerate(setup.sensors):
        can_trip = any(trip.sensor == sensor.id and trip.action != "alarm" for trip in setup.trips)
        caution = " A test pressure may fire its trip, which MOVES the valves." if can_trip else ""
        while technician.agrees(f'Calibrate sensor "{sensor.id}"?{caution}'):
            try:
                measurements.append(_calibrate(site, sensor, index, station, technician))
            except InputError as problem:
                technician.tell(str(problem))
            else:
                technician.tell(str(measurements[-1]))
                break
    return measurements


def _calibrate(
    site: Site, sensor: Sensor, index: int, station: Station, technician: Technician
) -> Measurement:
    def measure(pressure: str) -> Point:
        low_pa, high_pa = sensor.range_pa
        share = (parse_pressure(pressure, site.liquid.column) - low_pa) / (high_pa - low_pa)
        if not 0 <= share <= 1:
            raise InputError(f"{pressure} is outside the sensor's range. Use a pressure within it.")
        return share, steady_current_ua(station, "pressure_ua", index)

    zero = measure(technician.ask("Vent it and press Enter, or apply a low pressure and type it") or "0 bar")
    if pressure := technician.ask("Apply a high pressure and type it, or press Enter to keep the span"):
        span = measure(pressure)
        if abs(span[0] - zero[0]) < _MIN_SPREAD:
            raise InputError("The two pressures are too close. Keep a fifth of the range between them.")
    else:
        span = zero[0] + 1, zero[1] + 1e6 * (sensor.signal_a[1] - sensor.signal_a[0])
    if (span[1] - zero[1]) * (span[0] - zero[0]) < 0:
        raise InputError("The current fell as the pressure rose. Check that this is the right sensor.")
    return Measurement("sensor", sensor.id, "signal", extrapolate_signal(zero, span))
