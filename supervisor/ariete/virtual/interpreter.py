"""Finds the MicroPython interpreter that runs a virtual station."""

import logging
import os
import platform
import shutil
import subprocess
import sys
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from ariete_sim.errors import InputError

log = logging.getLogger(__name__)

SETTING = "ARIETE_MICROPYTHON"
_REPORT_VERSION = "import sys; print(sys.implementation.name, *sys.implementation.version[:3])"


@dataclass(frozen=True)
class Interpreter:
    name: str  # such as "MicroPython 1.28.0"
    command: tuple[str, ...]


def find_program(name: str) -> str | None:
    """Return the path of a program installed beside this Python or on the PATH, or None."""
    return shutil.which(name, path=str(Path(sys.executable).parent)) or shutil.which(name)


def find_interpreter() -> Interpreter:
    """Return the interpreter named by `ARIETE_MICROPYTHON`, else the installed MicroPython, else this Python."""
    return _describe(os.environ.get(SETTING) or find_program("micropython") or "cpython")


@cache
def _describe(program: str) -> Interpreter:
    if program == "cpython":
        log.warning(
            "The firmware runs under CPython, not MicroPython. Set %s to a MicroPython binary.", SETTING
        )
        return Interpreter(f"CPython {platform.python_version()}", (sys.executable, "-S", "-E", "-B"))
    try:
        answer = subprocess.run(
            [program, "-c", _REPORT_VERSION], capture_output=True, text=True, timeout=30
        ).stdout
    except (OSError, subprocess.TimeoutExpired):
        answer = ""
    if not answer.startswith("micropython "):
        raise InputError(
            f"{program} does not run as MicroPython. Set {SETTING} to its unix port, or to cpython."
        )
    return Interpreter(f"MicroPython {'.'.join(answer.split()[1:])}", (program,))
