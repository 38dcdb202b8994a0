"""The flashed firmware serves Modbus for a simulated day in a 256 KB heap. An argument sets the hours.

The stand-ins and the script of the day share its interpreter, where a board has C drivers and real wires.
They are weighed first, and the heap is made larger by just that much.
"""

import sys

from firmware.benchmarks.on_board import run_on_board

HEAP_BYTES = 256 * 1024
STROKES_PER_HOUR = 12
# These make the day pass sooner. The buffers are the same size at any rate.
STATION = {"recorder": {"sample_rate": "100 Hz"}, "modbus": {"baud": 115_200}}

hours = int(sys.argv[1]) if len(sys.argv) > 1 else 24
harness_bytes = next(run_on_board("board_day.py", HEAP_BYTES, hours=0))["harness_bytes"]
print(f"Heap: {HEAP_BYTES} bytes for the firmware, and {harness_bytes} for the stand-ins and the script")
reports = []
for report in run_on_board("board_day.py", HEAP_BYTES + harness_bytes, STATION, hours=hours):
    print(f"Hour {report['hour']}: {report['free_bytes']} bytes free", flush=True)
    reports.append(report)
first, last = reports[0], reports[-1]
lost_bytes = first["free_bytes"] - last["free_bytes"]
print(f"Lost since the first hour: {lost_bytes} bytes (target: none)")
print(
    f"Replies: {last['replies']} of {last['requests']}. Strokes: {last['strokes']}. Overruns: {last['overruns']}."
)
is_sound = last["replies"] == last["requests"] and last["strokes"] == STROKES_PER_HOUR * hours
sys.exit(0 if is_sound and lost_bytes <= 0 and not last["overruns"] else 1)
