"""`Station`: the blocking client for scripts, tests and the command line."""

import asyncio
import threading
import weakref
from collections.abc import Callable, Coroutine
from typing import Any, Self, TypeVar

from ariete.link.address import parse_address
from ariete.link.recordings import Recording
from ariete.link.station_link import StationLink
from ariete.link.status import Event, Identity, Status, Values
from ariete_sim.laws.law import Law
from ariete_sim.site import Site
from ariete_sim.station.settings import station_settings

T = TypeVar("T")


class _LoopThread:
    """Runs coroutines on an event loop in a background thread, which starts with the first of them."""

    def __init__(self, on_close: Callable[[], None]) -> None:
        self._on_close = on_close
        self._thread: threading.Thread | None = None

    def run(self, coroutine: Coroutine[Any, Any, T]) -> T:
        if self._thread is None:
            self._loop = asyncio.new_event_loop()
            self._stop = weakref.finalize(self, self._loop.call_soon_threadsafe, self._loop.stop)
            self._stop.atexit = False  # a program's own exit handler may still command a station
            self._thread = threading.Thread(target=_run_loop, args=(self._loop, self._on_close), daemon=True)
            self._thread.start()
        future = asyncio.run_coroutine_threadsafe(coroutine, self._loop)
        try:
            return future.result()
        finally:
            future.cancel()  # after Ctrl-C, a command must not go on being retried

    def close(self) -> None:
        if self._thread:
            self._stop()
            self._thread.join()


def _run_loop(loop: asyncio.AbstractEventLoop, on_close: Callable[[], None]) -> None:
    with asyncio.Runner(loop_factory=lambda: loop):  # on exit it finishes the tasks and closes the loop
        loop.run_forever()
        on_close()


class Station:
    """A connection to the station at `url`, for use in a `with` block. It connects when first used.

    Its event loop runs in a thread of its own, so it also works where a loop is running, as in a notebook.
    """

    def __init__(self, url: str) -> None:
        self._link = StationLink(parse_address(url))
        self._runner = _LoopThread(self._link.bus.close)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.disconnect()

    def disconnect(self) -> None:
        self._runner.close()

    def identity(self) -> Identity:
        return self._runner.run(self._link.identity())

    def status(self) -> Status:
        return self._runner.run(self._link.status())

    def diagnostics(self) -> Values:
        """Read the diagnostics block, keyed by the names in the manual's register table."""
        return self._runner.run(self._link.diagnostics())

    def command(self, action: str, *valves: str, opening: float | None = None) -> None:
        """Send close, open, stop, go_to, emergency, partial_stroke, reset or capture, for those valves or all."""
        self._runner.run(self._link.command(action, valves, opening))

    def load(self, law: Law) -> int:
        """Load a law, checked or not. Returns its checksum."""
        return self._runner.run(self._link.load_law(law))

    def configure(self, site: Site) -> None:
        """Replace the station's settings with the site's. It restarts to adopt them."""
        self._runner.run(self._link.load_settings(station_settings(site)))

    def law(self, closing: bool = True) -> Law | None:
        return self._runner.run(self._link.law(closing))

    def set_clock(self, unix_time_s: float) -> None:
        self._runner.run(self._link.set_clock(unix_time_s))

    def events(self, after: int = 0) -> list[Event]:
        """Read the events of this boot that the station still holds, numbered above `after`."""
        return self._runner.run(self._link.events(after, self.status().last_event))

    def recordings(self, after: int = 0) -> list[Recording]:
        """Read the finished recordings that the station still holds, numbered above `after`, oldest first."""
        headers = [header for header in self._runner.run(self._link.recordings()) if header.number > after]
        return [recording for header in headers if (recording := self._runner.run(self._link.fetch(header)))]
