"""Runs under MicroPython for test_flash.py: a board's raw REPL on standard input and output.

Its flash is the current folder. If it boots with a `main.py`, it has a watchdog that nobody can stop, which
bites after a few commands. Its argument is the platform that it claims.
"""

# ruff: noqa: PTH123, PTH208
import os
import sys

_COMMANDS_PER_WATCHDOG = 4
_BANNER = b"raw REPL; CTRL-B to exit\r\n>"
read, write = sys.stdin.buffer.read, sys.stdout.buffer.write


class ResetError(Exception):
    pass


class Machine:
    def reset(self):
        raise ResetError


class System:
    platform, implementation = sys.argv[1], sys.implementation


def execute(code, names):
    write(b"OK")
    try:
        exec(code, names)
        write(b"\x04\x04>")
    except (OSError, ImportError, AttributeError) as error:
        write(b"\x04")
        sys.print_exception(error)
        write(b"\x04>")


def serve(has_watchdog):
    code, names, is_raw, count = b"", {}, False, 0
    while True:
        byte = read(1)
        if byte == b"\x01" and code.endswith(b"\x05A"):
            code = b""
            write(b"R\x00")  # no raw-paste mode
        elif byte in b"\x01\x02\x03":
            code, is_raw = b"", byte == b"\x01" or (is_raw and byte == b"\x03")
            write(_BANNER if byte == b"\x01" else b"")
        elif byte != b"\x04" or not is_raw:
            code += byte
        elif not code:
            names = {}
            write(b"OK\r\nMPY: soft reboot\r\n" + _BANNER)
        else:
            count += 1
            if has_watchdog and count > _COMMANDS_PER_WATCHDOG:
                raise ResetError
            execute(code, names)
            code = b""


sys.modules.update(machine=Machine(), sys=System)
while True:
    try:
        serve("main.py" in os.listdir())
    except ResetError:
        with open("../resets", "a") as log:
            log.write("firmware\n" if "main.py" in os.listdir() else "bare\n")
