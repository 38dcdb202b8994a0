"""Connects the station's logic to a board's inputs and outputs."""

from time import ticks_add, ticks_diff, ticks_us

from ariete_fw.control.plan import TOWARDS_OPEN, TOWARDS_SHUT
from ariete_fw.wire import codes, signals
from ariete_fw.wire.limits import TICK_MS

TYPE_CHECKING = False
if TYPE_CHECKING:
    from ariete_fw.boards.base import BaseBoard
    from ariete_fw.station import Station

_RUN_OUTPUTS = (("run_open", TOWARDS_OPEN), ("run_close", TOWARDS_SHUT), ("solenoid", TOWARDS_OPEN))


class FieldIO:
    """Reads inputs and writes outputs. Only the timer's `sample` reads analog inputs, so the ADC is never shared."""

    def __init__(self, station: "Station", board: "BaseBoard") -> None:
        settings, valves = station.settings, station.controller.valves
        analog_in, analog_out = signals.analog_inputs(settings), signals.analog_outputs(settings)
        digital_out = signals.digital_outputs(settings)
        named = [(valve, signals.numbered("position", valve.index)) for valve in valves]
        self.has_sampled = False  # the main loop checks and clears it
        self._station = station
        self._pressures = [board.analog_input(name) for name in analog_in[: len(settings["sensors"])]]
        self._positions = [
            (valve.index, board.analog_input(name)) for valve, name in named if name in analog_in
        ]
        self._switches = [(bit, board.digital_input(name)) for name, bit in signals.digital_inputs(settings)]
        self._unwired = signals.AT_REST & ~sum([bit for bit, _ in self._switches])
        named = [(valve, signals.numbered("demand", valve.index)) for valve in valves]
        self._demands = [
            (valve.drive, board.analog_output(name)) for valve, name in named if name in analog_out
        ]
        self._runs = [
            (valve.drive, direction, board.digital_output(signals.numbered(name, valve.index)))
            for valve in valves
            for name, direction in _RUN_OUTPUTS
            if signals.numbered(name, valve.index) in digital_out
        ]
        self._relay = board.digital_output("healthy") if "healthy" in digital_out else None
        self._markers = [(marker, board.digital_output("marker")) for marker in station.controller.markers]
        self._period_us = 1000 * station.recorder.sample_ms
        self._sampled_us = ticks_add(ticks_us(), -self._period_us)
        self._positions_due_ms = 0

    def restart_clock(self) -> None:
        """Restart the sample clock, so that boot time is not counted as missed samples."""
        self._sampled_us = ticks_us()

    def sample(self) -> None:
        # Timer callbacks can be dropped or come in a burst, so go by the clock.
        periods = (ticks_diff(ticks_us(), self._sampled_us) + self._period_us // 2) // self._period_us
        if periods < 1:
            return
        self._sampled_us = ticks_add(self._sampled_us, periods * self._period_us)
        recorder, index = self._station.recorder, 0
        for read_ua in self._pressures:
            recorder.pressure_ua[index] = read_ua()
            index += 1
        self._positions_due_ms -= periods * recorder.sample_ms
        if self._positions_due_ms <= 0:
            self._positions_due_ms = TICK_MS // 2 // recorder.sample_ms * recorder.sample_ms
            for index, read_ua in self._positions:
                self._station.position_ua[index] = read_ua()
        recorder.sample(periods)
        self.has_sampled = True

    def read_switches(self) -> int:
        switches = self._unwired
        for bit, is_on in self._switches:
            if is_on():
                switches |= bit
        return switches

    def write_outputs(self) -> None:
        for drive, write_ua in self._demands:
            write_ua(drive.signal_ua)
        for drive, direction, switch in self._runs:
            switch(drive.running == direction)
        for marker, switch in self._markers:
            switch(marker.on_ms > 0)
        if self._relay:
            self._relay(self._station.health.code != codes.FAILURE)

    def stop_motors(self) -> None:
        """After a fatal error, stop the motors and drop the health relay. Positioners and solenoids stay as set."""
        for drive, _, switch in self._runs:
            if drive.can_stop:
                switch(False)
        if self._relay:
            self._relay(False)
