"""Stands in for the ESP32's `network`. Joining takes 3 s, if the name and password match the wiring's `wifi`."""

import circuit as _circuit

_JOIN_MS = 3_000


class WLAN:
    IF_STA, PM_NONE = 0, 0
    _is_active = False
    _asked = None
    _asked_ms = 0

    def __init__(self, interface_id: int) -> None:
        pass

    def active(self, is_active: bool) -> None:
        WLAN._is_active = is_active

    def config(self, *, pm: int) -> None:
        self._require(WLAN._is_active)

    def connect(self, ssid: str, password: str) -> None:
        self._require(WLAN._is_active and not WLAN._asked)
        WLAN._asked, WLAN._asked_ms = [ssid, password], _circuit.clock.now_ms

    def disconnect(self) -> None:
        self._require(WLAN._is_active)
        WLAN._asked = None

    def isconnected(self) -> bool:
        is_known = WLAN._asked is not None and _circuit.wiring.get("wifi") == WLAN._asked
        return is_known and _circuit.clock.now_ms - WLAN._asked_ms >= _JOIN_MS

    def _require(self, condition: object) -> None:
        if not condition:
            raise OSError("Wifi Internal State Error")
