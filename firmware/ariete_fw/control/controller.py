"""The control tick: sense, gather each source's claims, decide, move, report."""

from ariete_fw.control.marker import Marker
from ariete_fw.control.panel import Panel
from ariete_fw.control.plan import TOWARDS_OPEN, TOWARDS_SHUT
from ariete_fw.control.pressure import Guard, Trip
from ariete_fw.control.priorities import HOLD, NO_CLAIM, Priorities, direction_to
from ariete_fw.control.sensors import Loop
from ariete_fw.control.stroke import Stroke
from ariete_fw.control.valve import Valve
from ariete_fw.wire import codes, signals
from ariete_fw.wire.limits import FULL, MAX_TICK_MS, TICK_MS

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Sequence

    from ariete_fw.control.events import EventLog
    from ariete_fw.wire.settings import Settings

_TRIP_CLAIMS = {"stop": HOLD, "open": FULL, "close": 0}


class Controller:
    def __init__(self, settings: "Settings", events: "EventLog") -> None:
        self.events = events
        self.valves = [Valve(index, valve) for index, valve in enumerate(settings["valves"])]
        self.sensors = [
            Loop(s["low_pa"], s["high_pa"], s["low_ua"], s["high_ua"], s["filter_ms"])
            for s in settings["sensors"]
        ]
        self.trips = [Trip(index + 1, trip, self.sensors) for index, trip in enumerate(settings["trips"])]
        self.guards = [Guard(guard, self.sensors) for guard in settings["guards"]]
        self.markers = [Marker(marker, self.valves) for marker in settings["markers"]]
        self.panel = Panel()
        self.priorities = Priorities(settings["priorities"], len(self.valves))
        self.closing = Stroke(TOWARDS_SHUT, self.valves)
        self.opening = Stroke(TOWARDS_OPEN, self.valves)
        self.is_latched = False
        self.stored_latch = False  # while the two differ the valves wait, so that flash can be written
        self.is_latch_new = False  # until the valves have had their chance to start
        self.trip_fired = False  # in this tick
        self.return_to = [NO_CLAIM] * len(self.valves)  # where a partial-stroke test goes back to
        self._is_returning = [False] * len(self.valves)
        self._reached = [HOLD] * len(self.valves)  # the target of a claim that is met and still stands

    def is_moving(self) -> bool:
        return self.closing.members | self.opening.members != 0

    def is_testing(self) -> bool:
        return self.return_to.count(NO_CLAIM) < len(self.return_to)

    def sense(
        self, elapsed_ms: int, switches: int, pressure_ua: "Sequence[int]", position_ua: "Sequence[int]"
    ) -> None:
        """The first half of a tick."""
        elapsed_ms = elapsed_ms if elapsed_ms <= MAX_TICK_MS else MAX_TICK_MS
        panel, selector = self.panel, self.panel.selector
        panel.update(switches)
        if panel.selector != selector:
            self.events.add(codes.SELECTOR_MOVED, 0, panel.selector)
        index = 0
        for sensor in self.sensors:
            sensor.update(elapsed_ms, pressure_ua[index])
            index += 1
        for valve in self.valves:
            valve.sense(elapsed_ms, position_ua[valve.index], panel.switches)
            valve.watch(elapsed_ms, panel.selector == codes.OFF)
        if self.trips:
            self._watch_pressure(elapsed_ms)
        if not panel.switches & signals.EMERGENCY_OK:
            self.latch(codes.BY_EMERGENCY)

    def act(self, elapsed_ms: int) -> None:
        """The second half of a tick."""
        elapsed_ms = elapsed_ms if elapsed_ms <= MAX_TICK_MS else TICK_MS
        self.update_claims()
        self.is_latch_new = self.is_latch_new and not self.stored_latch
        self._steer_all()
        is_paused = self._guard_pauses(elapsed_ms) if self.guards else False
        if self.closing.members:
            self.closing.advance(elapsed_ms, is_paused)
        if self.opening.members:
            self.opening.advance(elapsed_ms, False)
        for valve in self.valves:
            if valve.direction and valve.has_arrived(elapsed_ms):
                self._finish(valve)
            valve.drive_outputs(elapsed_ms)
        for marker in self.markers:
            marker.update(elapsed_ms)

    def latch(self, source: int) -> None:
        if not self.is_latched:
            self.is_latched = self.is_latch_new = True
            self.events.add(codes.EMERGENCY_LATCHED, 0, source)

    def order_test(self, valve: Valve) -> None:
        """Close by the valve's partial stroke, then come back."""
        self.return_to[valve.index] = FULL
        self._is_returning[valve.index] = False
        self.priorities.claims[codes.BY_REMOTE][valve.index] = valve.demand - valve.partial_stroke

    def update_claims(self) -> None:
        """Bring up to date the claims that follow from the state of things, and not from an order."""
        priorities, panel = self.priorities, self.panel
        claims, selector = priorities.claims, panel.selector
        trip_claim = NO_CLAIM
        for trip in self.trips:
            if trip.has_fired and trip_claim == NO_CLAIM:  # of several, the one listed first
                trip_claim = _TRIP_CLAIMS.get(trip.action, NO_CLAIM)
        for valve in self.valves:
            index, is_protected = valve.index, selector == codes.OFF or valve.faults & codes.MOTOR_HOT
            claims[codes.BY_PROTECTION][index] = HOLD if is_protected else NO_CLAIM
            claims[codes.BY_EMERGENCY][index] = 0 if self.is_latched else NO_CLAIM
            claims[codes.BY_TRIP][index] = trip_claim
            if selector != codes.LOCAL:
                claims[codes.BY_LOCAL][index] = NO_CLAIM
            if selector != codes.REMOTE:
                claims[codes.BY_REMOTE][index] = NO_CLAIM
        priorities.may_open = panel.switches & signals.OPEN_PERMIT != 0
        priorities.may_close = panel.switches & signals.CLOSE_PERMIT != 0

    def _watch_pressure(self, elapsed_ms: int) -> None:
        self.trip_fired = False
        for trip in self.trips:
            if trip.update(elapsed_ms):
                self.trip_fired = True
                self.events.add(codes.TRIPPED, trip.sensor_index, trip.number)
                if trip.action == "emergency":
                    self.latch(codes.BY_TRIP)

    def _guard_pauses(self, elapsed_ms: int) -> bool:
        for guard in self.guards:
            was_pausing = guard.is_pausing
            guard.update(elapsed_ms, self.closing.members != 0 and not self.is_latched)
            if guard.is_pausing != was_pausing:
                self.events.add(
                    codes.GUARD_RELEASED if was_pausing else codes.GUARD_PAUSED, guard.sensor_index
                )
            if guard.is_pausing:
                return True
        return False

    def _steer_all(self) -> None:
        closing = self.closing
        must_store = self.is_latched != self.stored_latch
        if must_store and closing.members:
            closing.is_suspended = True
        for valve in self.valves:
            target = self.priorities.decide(valve)
            if self.return_to[valve.index] != NO_CLAIM and (
                valve.source != codes.BY_REMOTE or target == HOLD
            ):
                self._abandon_test(valve)
            self._steer(valve, HOLD if must_store or closing.plan is None else target)
        closing.is_suspended = closing.is_suspended and must_store

    def _steer(self, valve: Valve, target: int) -> None:
        index = valve.index
        direction = direction_to(valve, target) if target != HOLD else 0
        if direction == TOWARDS_OPEN and self.opening.plan and valve.drive.can_stop:
            target = min(target, self.opening.plan.paths[index].last)  # no further than its law goes
        if valve.direction:
            if direction == valve.direction and target == valve.target:
                return
            self._stroke(valve.direction).remove(valve)
            valve.halt()
            self.events.add(codes.STROKE_STOPPED, index, valve.opening)
        was_at, self._reached[index] = self._reached[index] == target, HOLD
        if not direction:
            return
        if valve.is_at(target, was_at) or (target - valve.origin()) * direction < 0:
            self._complete_order(valve, target)
        else:
            self._stroke(direction).add(valve, target)
            self.events.add(codes.STROKE_STARTED, index, target)

    def _stroke(self, direction: int) -> Stroke:
        return self.opening if direction == TOWARDS_OPEN else self.closing

    def _finish(self, valve: Valve) -> None:
        self._stroke(valve.direction).remove(valve)
        valve.finish()
        self.events.add(codes.STROKE_FINISHED, valve.index, valve.opening)
        self._complete_order(valve, valve.target)

    def _complete_order(self, valve: Valve, target: int) -> None:
        index = valve.index
        self._reached[index] = target
        if valve.source != codes.BY_REMOTE:
            return
        next_claim = NO_CLAIM
        if self._is_returning[index] and self.return_to[index] != NO_CLAIM:
            self.return_to[index] = NO_CLAIM
            self.events.add(codes.PARTIAL_STROKE_PASSED, index)
        elif self.return_to[index] != NO_CLAIM:
            next_claim, self._is_returning[index] = self.return_to[index], True
        self.priorities.claims[codes.BY_REMOTE][index] = next_claim

    def _abandon_test(self, valve: Valve) -> None:
        self.return_to[valve.index] = NO_CLAIM
        if valve.faults & (codes.STALL | codes.TORQUE | codes.RUNAWAY | codes.POSITION_SIGNAL):
            valve.faults |= codes.PARTIAL_STROKE_FAILED
