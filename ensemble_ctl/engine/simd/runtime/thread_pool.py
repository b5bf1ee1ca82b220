"""The threads that help with a job, and a way to stay interruptible during a long one."""

import contextlib
import ctypes
import functools
import os
import queue
import threading
import time
from typing import Any

import numpy as np

from ensemble_ctl.engine.alignment import LINE_WORDS, aligned_zeros
from ensemble_ctl.engine.simd.runtime.native import Kernel

_WORTH_WAKING = 16  # chunks: a job of fewer is over before a sleeping thread has woken

Wakeup = queue.SimpleQueue  # a thread sleeps on its own; True sends it to work, and False home


class ThreadPool:
    """The caller works too, and never waits for a thread that has not yet claimed a chunk."""

    def __init__(self, kernel: Kernel, job: Any) -> None:
        self._kernel, self._job, self._address = kernel, job, ctypes.addressof(job)
        self._threads: dict[threading.Thread, Wakeup] = {}
        self._asleep: list[Wakeup] = []
        self._cores: set[int] = set()  # that the threads may use
        self._last_was_shared = False
        self.scratch, self.size = np.empty(0), 1

    def make_room(self, words: int, threads: int) -> None:
        """Give each of so many threads, the caller included, so many words of zeroed scratch."""
        room, threads = -(-words // LINE_WORDS) * LINE_WORDS, max(threads, self.size)
        scratch = aligned_zeros(room * threads)
        self._job.room = 0  # an interruption must not leave the two at odds
        self.scratch, self._job.scratch = scratch, scratch.ctypes.data
        self._job.room, self.size = room, threads
        while len(self._threads) < threads - 1:
            wakeup: Wakeup = Wakeup()
            number = len(self._threads) + 1
            thread = threading.Thread(target=self._serve, args=(wakeup, number), daemon=True)
            try:
                thread.start()
            except RuntimeError:  # the system allows no more; those that run do the work
                return
            self._threads[thread], self._cores = wakeup, set()
            self._asleep.append(wakeup)

    def close(self) -> None:
        for thread, wakeup in self._threads.items():
            wakeup.put(False)
            if thread is not threading.current_thread():
                thread.join()

    def run(self, is_long: bool = False) -> None:
        chunks = self._job.chunks
        # A small job between single chunks, such as a test, is not worth waking a thread for.
        is_worth_it = self._last_was_shared or chunks >= _WORTH_WAKING or is_long
        self._last_was_shared = chunks > 1
        if self._asleep and chunks > 1 and is_worth_it:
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
        """Wait for every thread. Until then, no buffer may be read or replaced."""
        while self._job.unfinished:
            time.sleep(1e-4)
        self._kernel.linger(self._address)  # makes the other threads' writes visible here

    def run_interruptibly(self) -> None:
        """Python sees a signal only between native calls, so another thread makes this one."""
        over = threading.Event()

        def run() -> None:
            try:
                self.run(is_long=True)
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

    def _serve(self, wakeup: Wakeup, number: int) -> None:
        while wakeup.get():
            self._kernel.serve(self._address, number)
            self._asleep.append(wakeup)


@functools.cache
def _libc() -> ctypes.CDLL:
    return ctypes.CDLL(None)
