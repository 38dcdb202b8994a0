"""Runs of the twin side by side. Its kernels release the interpreter's lock, so threads are enough."""

import os
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import TypeVar

ItemT = TypeVar("ItemT")
AnswerT = TypeVar("AnswerT")

_MOST_THREADS = 8
_WORTH_A_THREAD_S = 3e-4  # a shorter run is mostly Python, and threads would only fight over the lock
_SURELY_WORTH_IT_S = 5e-3
_TIMED = 3  # runs, since the first is slow for finding its caches cold
_LONGEST_BATCH = 4  # short, so that Ctrl-C waits for little


def thread_count() -> int:
    usable = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(usable or 1, _MOST_THREADS)


@cache
def _pool(process_id: int) -> ThreadPoolExecutor:
    """One for each process, since threads do not survive a fork."""
    return ThreadPoolExecutor(thread_count(), f"ariete-design-{process_id}")


def in_parallel(work: Callable[[ItemT], AnswerT], items: Sequence[ItemT]) -> list[AnswerT]:
    """The answers in the items' order. After an error or Ctrl-C, work that has not begun is dropped."""
    first, took_s = [], 0.0
    for item in items[:_TIMED]:
        started_s = time.thread_time()
        first.append(work(item))
        took_s = time.thread_time() - started_s
        if took_s > _SURELY_WORTH_IT_S:
            break
    items = items[len(first) :]
    if len(items) < 2 or thread_count() < 2 or took_s < _WORTH_A_THREAD_S:
        return first + [work(item) for item in items]
    size = min(_LONGEST_BATCH, len(items) // thread_count() or 1)
    batches = [items[at : at + size] for at in range(0, len(items), size)]
    answers = _pool(os.getpid()).map(lambda batch: [work(item) for item in batch], batches)
    return first + [answer for batch in answers for answer in batch]
