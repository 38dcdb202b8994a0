"""A worker process for running the twin, so that it delays no poll or command."""

import asyncio
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from typing import TypeVar, TypeVarTuple

from ariete.fleet.history.store import Json
from ariete.fleet.stations.live import Proposal
from ariete.fleet.stations.stroke_record import StrokeRecord
from ariete.fleet.verdicts.model import Judgement
from ariete_sim.errors import ArieteError
from ariete_sim.site import Site

T = TypeVar("T")
Arguments = TypeVarTuple("Arguments")

_NICENESS = 2  # below polling, but not starved on a busy machine


class WorkerError(ArieteError):
    """A worker's job failed or took too long. The next job gets a new process if it needs one."""


class Worker:
    """A process that runs one job at a time. It starts with its first job."""

    def __init__(self, longest_job_s: float) -> None:
        self._longest_job_s = longest_job_s
        self._pool: ProcessPoolExecutor | None = None
        self._process_id: int | None = None

    async def run(self, job: Callable[[*Arguments], T], *arguments: *Arguments) -> T:
        """Call `job` in the worker process, and return its result. Raises `WorkerError`."""
        try:
            if self._pool is None:
                self._pool = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _prepare)
                self._process_id = await self._call(os.getpid)
            return await asyncio.wait_for(self._call(job, *arguments), self._longest_job_s)
        except TimeoutError:
            self.stop()
            raise WorkerError(f"it took more than {self._longest_job_s:g} s") from None
        except BrokenProcessPool:
            self._process_id = None
            self.stop()
            raise WorkerError("its process died") from None
        except Exception as error:  # one bad recording must not stop the supervisor
            raise WorkerError(str(error) or type(error).__name__) from error

    def stop(self) -> None:
        for process in multiprocessing.active_children():
            if process.pid == self._process_id:
                process.kill()
        if self._pool:
            self._pool.shutdown(wait=False, cancel_futures=True)
        self._pool = self._process_id = None

    async def _call(self, function: Callable[[*Arguments], T], *arguments: *Arguments) -> T:
        return await asyncio.get_running_loop().run_in_executor(self._pool, function, *arguments)


# The jobs import their modules in the worker, so that the supervisor's own process never loads the solver.


def judge_job(site: Site, wave_speed_factor: float, record: StrokeRecord) -> Judgement | None:
    from ariete.fleet.verdicts.judge import judge

    return judge(site, wave_speed_factor, record)


def redesign_job(site: Site, wave_speed_factor: float, loaded_law: Json | None) -> Proposal:
    from ariete.fleet.verdicts.redesign import redesign

    return redesign(site, wave_speed_factor, loaded_law)


def _prepare() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if hasattr(os, "nice"):
        os.nice(_NICENESS)
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
