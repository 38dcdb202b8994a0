"""Strokes made by the real firmware on a simulated line, as the supervisor would collect them."""

from ariete.fleet.stations.stroke_record import StrokeRecord
from ariete.link.station import Station
from ariete.virtual.station import VirtualStation
from ariete_sim import example_path, load_site
from ariete_sim.laws.law import Law
from ariete_sim.plant.transmitters import Realism
from ariete_sim.site import site_from_document

QUICK_LAW = Law.from_points({"V1": [(0, 1), (6.2, 0.454), (30, 0.15)]}, 9)
BRISK_LAW = Law.from_points({"V1": [(0, 1), (1.55, 0.454), (7.5, 0.15)]}, 2.25)
BRISK_RECORDING_S = 11


def brisk_main():
    """The gravity main with every time quartered, so that `BRISK_LAW` gives the same heads for less work."""
    document = load_site(example_path("gravity-main")).document()
    for pipe, length in zip(document["pipe"], ("150 m", "75 m"), strict=True):
        pipe |= {"length": length, "friction": 4 * pipe["friction"]}
    document["valve"][0]["actuator"]["stroke_time"] = "2.5 s"
    return site_from_document(document)


def noisy(seed):
    return Realism(seed=seed, pressure_noise="0.1 %", position_noise="0.05 %", bits=12)


def recorded_stroke(virtual, station, action="close", opening=None, on_each_second=None):
    done = station.status().last_recording
    station.command(action, opening=opening)
    while not (found := [recording for recording in station.recordings(done) if recording.header.is_stroke]):
        virtual.advance(1)
        if on_each_second:
            on_each_second(virtual)
    return StrokeRecord.gather(found[0], station.events(), station.law().document(), None)


def one_stroke(site, law=QUICK_LAW, action="close", opening=None, on_each_second=None, **line):
    with VirtualStation(site, law, **line) as virtual, Station(virtual.url) as station:
        virtual.advance(0.2)
        return recorded_stroke(virtual, station, action, opening, on_each_second)
