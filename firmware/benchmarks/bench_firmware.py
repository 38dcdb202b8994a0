"""The cost of a tick, a sample and a 125-register read under MicroPython, for one valve and two sensors.

Each is also given in turns of an empty loop in the same run, which carries over to a board: a turn takes
a Pico about 6 to 15 µs, so that the 10 ms between two ticks hold some 700 to 1,700 turns.
"""

from firmware.benchmarks.on_board import run_on_board

loop, *jobs = run_on_board("board_costs.py", 512 * 1024)
print(f"{'Job':30} {'µs':>7} {'Loop turns':>11} {'Garbage (bytes)':>16}")
for job in jobs:
    print(f"{job['job']:30} {job['us']:7.1f} {100 * job['us'] / loop['us']:11.0f} {job['garbage_bytes']:16}")
print("Target: no garbage from a tick or a sample, and a tick with its samples within 10 ms on a board.")
