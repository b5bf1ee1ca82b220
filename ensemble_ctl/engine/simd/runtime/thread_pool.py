"""The threads that help with a job, and a way to stay interruptible during a long one."""

import contextlib
import ctypes
import functools
import os
import queue
import threading
import time

from ensemble_ctl.engine.simd.job import Job
from ensemble_ctl.engine.simd.runtime.native import Kernel

_WORTH_WAKING = 16  # chunks


class Crew:
    """The caller works too, and never waits for a helper that has not yet claimed a chunk."""

    def __init__(self, kernel: Kernel, job: Job) -> None:
        self._kernel, self._job, self._address = kernel, job, ctypes.addressof(job)
        self._threads: list[threading.Thread] = []
        self._asleep: list[queue.SimpleQueue[bool]] = []
        self._bells: list[queue.SimpleQueue[bool]] = []
        self._cores: set[int] = set()  # that the helpers may use
        self._busy = False

    def hire(self, helpers: int) -> None:
        """The job's scratch must have room for each, from now on."""
        while len(self._threads) < helpers:
            bell: queue.SimpleQueue[bool] = queue.SimpleQueue()
            number = len(self._threads) + 1
            thread = threading.Thread(target=self._serve, args=(bell, number), daemon=True)
            try:
                thread.start()
            except RuntimeError:  # the system allows no more; those that run do the work
                return
            self._threads.append(thread)
            self._bells.append(bell)
            self._asleep.append(bell)
            self._cores = set()

    def dismiss(self) -> None:
        for bell in self._bells:
            bell.put(False)
        for thread in self._threads:
            if thread is not threading.current_thread():
                thread.join()

    def run(self) -> None:
        chunks, busy, self._busy = self._job.chunks, self._busy, self._job.chunks > 1
        # A small job between single chunks, such as a test, is over before a helper is awake.
        if self._asleep and chunks > 1 and (busy or chunks >= _WORTH_WAKING):
            self._wake()
        self._kernel.launch(self._address)
        if chunks > 1:
            self.settle()

    def _wake(self) -> None:
        """Linux tends to wake a thread on the waker's core, where the two would take turns."""
        with contextlib.suppress(AttributeError, OSError):
            others = os.sched_getaffinity(0) - {_libc().sched_getcpu()}
            if others and others != self._cores:
                for thread in self._threads:
                    os.sched_setaffinity(thread.native_id or 0, others)
                self._cores = others
        while self._asleep:
            self._asleep.pop().put(True)

    def settle(self) -> None:
        """Wait for every helper. Until then, no buffer may be read or replaced."""
        while self._job.unfinished:
            time.sleep(1e-4)
        self._kernel.linger(self._address)  # makes the helpers' writes visible here

    def run_interruptibly(self) -> None:
        """Python sees a signal only between native calls, so another thread makes this one."""
        over = threading.Event()

        def run() -> None:
            try:
                self.run()
            finally:
                over.set()

        thread = threading.Thread(target=run, daemon=True)
        try:
            thread.start()
            while not over.wait(0.1):
                pass
        except BaseException:
            self._job.cancelled = 1
            if thread.ident is not None:
                over.wait()
            self._job.cancelled = 0
            raise

    def _serve(self, bell: "queue.SimpleQueue[bool]", number: int) -> None:
        while bell.get():
            self._kernel.serve(self._address, number)
            self._asleep.append(bell)


@functools.cache
def _libc() -> ctypes.CDLL:
    return ctypes.CDLL(None)
