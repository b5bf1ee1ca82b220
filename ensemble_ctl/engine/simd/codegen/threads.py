"""How the threads of any kernel share out a job: each claims chunks until none is left.

`launch(job)` does a job, together with any threads that wait in `serve(job, thread)`. Counters
are read with acquire and written with release, so a chunk's results are seen on any processor.
"""

import contextlib
from collections.abc import Iterator

from ensemble_ctl.engine.simd.codegen.ir import INTEGER, POINTER, REAL, Function, Module, Value
from ensemble_ctl.engine.simd.codegen.job import JobView

_SPINS = 100_000  # a waiting thread spins for about 1 ms: waking it costs more than a small job
_FLUSH_TO_ZERO = 0x8040  # the two bits of x86's MXCSR that take denormal numbers for zero


def emit_threads(module: Module, x86: bool) -> None:
    """The module must have a function `chunk(job, thread, index)`."""
    code = module.function("work", POINTER, INTEGER)
    job = JobView(code.arguments[0])
    with _without_denormals(code, x86), code.repeat() as loop:
        left = job.address("unclaimed").observe()
        loop.proceed_if(left > 0)
        with code.when(job.address("unclaimed").exchange(left, left - 1)):
            code.call("chunk", *code.arguments, job.chunks - left)
            job.address("unfinished").update("add", -1)

    code = module.function("serve", POINTER, INTEGER)
    job = JobView(code.arguments[0])
    with code.repeat(code.cast(0.0, REAL)) as loop:
        loop.proceed_if(loop.values[0] < _SPINS)
        idle = job.address("unclaimed").observe() < 1
        with code.when(~idle):
            code.call("work", *code.arguments)
        loop.values = [idle.choose(_count_slowly(loop.values[0]), 0.0)]

    code = module.function("linger", POINTER)
    job = JobView(code.arguments[0])
    with code.repeat(code.cast(0.0, REAL)) as loop:
        loop.proceed_if((loop.values[0] < _SPINS) & (job.address("unfinished").observe() > 0))
        loop.values = [_count_slowly(loop.values[0])]

    code = module.function("launch", POINTER)
    job = JobView(code.arguments[0])
    job.address("status").update("xchg", 0)
    # A single chunk is never offered: a thread that took it and stalled would not be waited for.
    with code.when(job.chunks < 2):
        with _without_denormals(code, x86):
            code.call("chunk", job.pointer, 0, 0)
        code.leave()
    for counter in ("unfinished", "unclaimed"):
        job.address(counter).update("xchg", job.chunks)
    code.call("work", job.pointer, 0)
    code.call("linger", job.pointer)


def _count_slowly(count: Value) -> Value:
    """Add 1, in about 10 ns of waiting. A pause instruction would cost a virtual core its turn."""
    return (count * count).apply("sqrt") + 1


@contextlib.contextmanager
def _without_denormals(code: Function, x86: bool) -> Iterator[None]:
    """Under strong decay, numbers below 1e-308 would slow an x86 core a hundredfold."""
    if not x86:
        yield
        return
    for name in ("stmxcsr", "ldmxcsr"):
        code.module.declared[name] = f"void @llvm.x86.sse.{name}(ptr)"
    before, during = code.emit(POINTER, "alloca i32"), code.emit(POINTER, "alloca i32")
    code.call("llvm.x86.sse.stmxcsr", before)
    mode = code.emit("i32", f"load i32, {before}")
    code.line(f"store {code.emit('i32', f'or {mode}, {_FLUSH_TO_ZERO}')}, {during}")
    code.call("llvm.x86.sse.ldmxcsr", during)
    yield
    code.call("llvm.x86.sse.ldmxcsr", before)
