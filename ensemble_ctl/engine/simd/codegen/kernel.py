"""The kernel's outer functions: threads claim chunks of members, and work through their blocks.

The reverse pass reads a tape of the forward one. Where the whole tape would outgrow the cache,
only the state at the start of each segment is kept, and each segment is taped again when needed.
"""

import contextlib
from collections.abc import Iterator

from ensemble_ctl import limits
from ensemble_ctl.engine.simd.codegen import passes
from ensemble_ctl.engine.simd.codegen.ir import INTEGER, POINTER, REAL, Function, Module, Value
from ensemble_ctl.engine.simd.codegen.passes import BLOCK, PLAN, TAPE, Design, Scratch
from ensemble_ctl.engine.simd.job import NEEDS_ROOM, TOO_LONG, TOO_STRONG, JobView

WHOLE_TAPE = 1 << 22  # words
SEGMENT_TAPE = 1 << 15
_SPINS = 100_000


def kernel_text(design: Design, lanes: int, x86: bool) -> str:
    """`launch(job)` does a job, with any threads that wait in `serve(job, thread)`."""
    module = Module(lanes)
    passes.emit_pass(module, design, reverse=False)
    passes.emit_pass(module, design, reverse=True)
    _emit_gather(module)
    _emit_block(module, design)
    _emit_chunk(module, design)
    _emit_threads(module, x86)
    return module.text()


def _emit_gather(module: Module) -> None:
    """Turn `length` numbers of each member, which lie `stride` apart, into vectors.

    Lanes past the last member repeat it.
    """
    code = module.function("gather", POINTER, POINTER, INTEGER, INTEGER, INTEGER, INTEGER)
    result, source, stride, block, members, length = code.arguments
    with code.count(0, code.lanes) as (lane, _):
        row = source + (block + lane).at_most(members - 1) * stride
        with code.count(0, length) as (i, _):
            result.store(i * code.lanes + lane, row.load(i))


def _emit_block(module: Module, design: Design) -> None:
    """block(job, scratch, substeps, substeps in a segment, checkpoints, tape, whole, loss)"""
    kinds = POINTER, POINTER, INTEGER, INTEGER, POINTER, POINTER, INTEGER, POINTER
    code = module.function("block", *kinds)
    pointer, base, substeps, length, checkpoints, tape, whole, loss = code.arguments
    job, form, lanes = JobView(pointer), design.form, code.lanes
    scratch, size = Scratch(design, base, job.steps), form.size
    block, members = scratch.slots.load(BLOCK, INTEGER), job.members
    segments = (substeps + length - 1) / length

    def gather(result: Value, source: Value, stride: Value | int, count: int) -> None:
        code.call("gather", result, source, stride, block, members, count)

    def gather_readout(column: Value) -> None:
        for part in (0, 1):
            source = job.readout + (column + part * form.columns) * size
            stride = job.ends_vary * (2 * form.columns * size)
            gather(scratch.readout + part * size * lanes, source, stride, size)

    def run(name: str, segment: Value, keep: Value | int) -> None:
        first = segment * length
        code.call(name, pointer, base, first, (first + length).at_most(substeps), keep)

    def checkpoint(column: Value, segment: Value) -> Value:
        return checkpoints + (column * segments + segment + 1) * (size * lanes)

    gather(scratch.weights, job.batch, design.width, 1)
    gather(scratch.amplitudes, job.batch + (1 + design.parameters), design.width, design.terms)
    scratch.slots.store(TAPE, tape)
    zero = code.cast(0.0, code.vector)
    with code.count(0, form.columns, zero, zero) as (column, columns):
        gather(
            scratch.state, job.start + column * size, job.ends_vary * (form.columns * size), size
        )
        with code.count(0, segments) as (segment, _):
            _copy(checkpoint(column, segment), scratch.state, size)
            run("forward", segment, whole)
        gather_readout(column)
        with code.count(0, size, *columns.values) as (i, loop):
            loop.values = [
                code.dot([(scratch.readout.vector(i + part * size), scratch.state.vector(i))], sum_)
                for part, sum_ in enumerate(loop.values)
            ]
        columns.values = loop.values
    real, imaginary = columns.values
    scratch.z.set_vectors([real, imaginary])

    *linear, quadratic, whole_loss = (job.gain.load(k) for k in range(4))
    with code.count(0, lanes) as (lane, _):
        present = block + lane < members
        weight = present.choose(scratch.weights.load(lane), 0.0)
        scratch.weights.store(lane, weight)
        with code.when(present):
            x, y = scratch.z.load(lane), scratch.z.load(lane + lanes)
            job.z.store((block + lane) * 2, x)
            job.z.store((block + lane) * 2 + 1, y)
            gained = x * linear[0] + y * linear[1] + (x * x + y * y) * quadratic
            loss.store(0, loss.load() + weight * (whole_loss - gained))
    with code.when(job.wants_gradient < 1):
        code.leave()

    weights = scratch.weights.vector(0)
    slopes = [
        weights * (part * (quadratic * -2) - aim)
        for part, aim in zip((real, imaginary), linear, strict=True)
    ]
    with code.count(0, form.columns, down=True) as (column, _):
        gather_readout(column)
        with code.count(0, size) as (i, _):
            pairs = [(scratch.readout.vector(i + k * size), s) for k, s in enumerate(slopes)]
            scratch.state.set_vector(i, code.dot(pairs))
        with code.count(0, segments, down=True) as (segment, _):
            with code.when(whole < 1):
                _copy(checkpoints, scratch.state, size)  # the adjoint steps aside
                _copy(scratch.state, checkpoint(column, segment), size)
                scratch.slots.store(TAPE, tape)
                run("forward", segment, 1)
                _copy(scratch.state, checkpoints, size)
            run("reverse", segment, 1)


def _emit_chunk(module: Module, design: Design) -> None:
    """chunk(job, thread, index)"""
    code = module.function("chunk", POINTER, INTEGER, INTEGER)
    pointer, thread, index = code.arguments
    job, form, lanes = JobView(pointer), design.form, code.lanes
    base, steps = job.scratch + thread * job.room, job.steps
    scratch = Scratch(design, base, steps)
    first = index * job.chunk
    last = (first + job.chunk).at_most(job.members)

    def refuse(status: int, condition: Value) -> None:
        with code.when(condition):
            job.address("status").update("max", status)
            code.leave()

    def require_room(words: Value) -> None:
        with code.when(words > job.room):
            job.address("room_needed").update("max", words)
        refuse(NEEDS_ROOM, words > job.room)

    require_room(scratch.rest)
    substeps, taped, orders, highest, valid = passes.emit_orders(design, job, scratch, first, last)
    refuse(TOO_STRONG, ~(valid & (substeps <= limits.SLICES)))
    refuse(TOO_LONG, orders > job.order_limit)

    whole_tape, step_tape = taped * (form.columns * lanes), design.step.taped(highest) * lanes
    whole = (whole_tape <= WHOLE_TAPE) & (job.wants_gradient > 0)
    # At the least, a segment's tape is as large as all the checkpoints together.
    balance = code.cast(substeps * (form.columns * form.size * lanes) / step_tape, REAL)
    length = code.cast(balance.apply("sqrt"), INTEGER) + 1
    length = whole.choose(substeps, length.at_least(code.cast(SEGMENT_TAPE, INTEGER) / step_tape))
    states = (substeps + length - 1) / length * form.columns + 1
    checkpoints = (scratch.rest + substeps * 3 + 7) / 8 * 8
    tape = checkpoints + states * (form.size * lanes)
    require_room(tape + whole.choose(whole_tape, length * step_tape))
    passes.emit_plan(job, scratch, base + scratch.rest)
    scratch.slots.store(PLAN, base + scratch.rest)

    numbers = steps * design.drives
    result, wanted = job.by_drive + index * (numbers + 1), numbers * job.wants_gradient
    result.store(numbers, code.cast(0.0, REAL))
    with code.count(0, wanted) as (i, _):
        scratch.by_drive.set_vector(i, 0.0)
    with code.count(first, last, step=lanes) as (block, _):
        scratch.slots.store(BLOCK, block)
        places = base + checkpoints, base + tape, code.cast(whole, INTEGER), result + numbers
        code.call("block", pointer, base, substeps, length, *places)
    with code.count(0, wanted) as (i, _):
        sums = [(scratch.by_drive + i * lanes).load(lane) for lane in range(lanes)]
        while len(sums) > 1:
            sums = [a + b for a, b in zip(sums[::2], sums[1::2], strict=True)]
        result.store(i, sums[0])


def _emit_threads(module: Module, x86: bool) -> None:
    """Waiting threads spin for about a millisecond: waking one costs more than a small job."""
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
    code.line(f"store {code.emit('i32', f'or {mode}, {0x8040}')}, {during}")
    code.call("llvm.x86.sse.ldmxcsr", during)
    yield
    code.call("llvm.x86.sse.ldmxcsr", before)


def _copy(result: Value, source: Value, vectors: int) -> None:
    with result.code.count(0, vectors) as (i, _):
        result.set_vector(i, source.vector(i))
