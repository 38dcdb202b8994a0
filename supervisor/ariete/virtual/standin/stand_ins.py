"""Importing this replaces a board's modules with the stand-ins, and puts the board's flash on the path.

This folder runs under MicroPython, outside the `ariete` package. Its arguments are the wiring, as JSON.
"""

import sys

if sys.implementation.name != "micropython":
    import cpython_shims  # noqa: F401

from circuit import wiring

_STAND_INS = {"machine": "machine_" + wiring["board"], "time": "board_time"}
if wiring["board"] == "esp32":
    _STAND_INS.update(network="board_network", socket="board_socket", select="board_select")

sys.modules.update({name: __import__(stand_in) for name, stand_in in _STAND_INS.items()})
sys.path.insert(0, "")
