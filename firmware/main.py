"""Entry point at power-up. `board.txt`, written at flashing, holds the board's name and optionally "bench"."""

import gc

# Frequent collection during start-up keeps the heap compact, so that the large buffers still fit.
gc.threshold(4_096)

from ariete_fw.app import run  # noqa: E402

with open("board.txt") as file:  # noqa: PTH123
    board_name, *modes = file.read().split()
board = __import__("ariete_fw.boards." + board_name, None, None, ("Board",)).Board
if "bench" in modes:
    board = __import__("ariete_fw.boards.bench", None, None, ("on_bench",)).on_bench(board)
run(board)
