"""Starts the firmware in the current folder, in lock-step with the host."""

import stand_ins  # noqa: F401

# isort: split
from circuit import clock
from lockstep import Host

clock.driver = Host()

import main  # noqa: E402, F401
