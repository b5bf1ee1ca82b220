"""The kernel's outer functions, which work through a chunk of members a vector at a time.

The reverse pass reads a tape of the forward one. Where the whole tape would outgrow the cache,
only the state at the start of each segment is kept, and each segment is taped again when needed.
"""

from ensemble_ctl import limits
from ensemble_ctl.engine.simd.codegen import job as tasks
from ensemble_ctl.engine.simd.codegen import passes
from ensemble_ctl.engine.simd.codegen.block import emit_block
from ensemble_ctl.engine.simd.codegen.ir import INTEGER, POINTER, REAL, Module, Value
from ensemble_ctl.engine.simd.codegen.job import NEEDS_ROOM, TOO_LONG, TOO_STRONG, JobView
from ensemble_ctl.engine.simd.codegen.passes import PLAN_WORDS, Design, Scratch, Slot
from ensemble_ctl.engine.simd.codegen.threads import emit_threads

WHOLE_TAPE = 1 << 22  # words: 32 MB, about a processor's last cache
SEGMENT_TAPE = 1 << 15  # 256 kB, which stays in a core's own


def kernel_text(design: Design, lanes: int, x86: bool) -> str:
    module = Module(lanes)
    passes.emit_pass(module, design, reverse=False)
    passes.emit_pass(module, design, reverse=True)
    emit_block(module, design)
    _emit_chunk(module, design)
    emit_threads(module, x86)
    return module.text()


def _emit_chunk(module: Module, design: Design) -> None:
    """chunk(job, thread, index): plan the slices, make room, and do each block of members."""
    code = module.function("chunk", POINTER, INTEGER, INTEGER)
    pointer, thread, index = code.arguments
    job, size, lanes = JobView(pointer), design.form.size, code.lanes
    base, steps, columns = job.scratch + thread * job.room, job.steps, job.columns
    scratch, numbers = Scratch(design, base, steps), steps * design.drives
    pulse = index / job.pulse_chunks
    first = (index - pulse * job.pulse_chunks) * job.chunk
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
    scratch.slots.store(Slot.PULSE, pulse)
    scratch.slots.store(Slot.DRIVES, job.drives + pulse * numbers)
    slices, taped, orders, highest, valid = passes.emit_orders(design, job, scratch, first, last)
    refuse(TOO_STRONG, ~(valid & (slices <= limits.SLICES)))
    refuse(TOO_LONG, orders > job.order_limit)

    reverses = job.task > tasks.READ
    whole_tape, slice_tape = taped * (columns * lanes), design.taped(highest) * lanes
    whole = (whole_tape <= WHOLE_TAPE) & reverses
    # At the least, a segment's tape is as large as all the checkpoints together.
    balance = code.cast(slices * (columns * (size * lanes)) / slice_tape, REAL)
    length = code.cast(balance.apply("sqrt"), INTEGER) + 1
    length = whole.choose(slices, length.at_least(code.cast(SEGMENT_TAPE, INTEGER) / slice_tape))
    states = (slices + length - 1) / length * columns + 1
    checkpoints = (scratch.rest + slices * PLAN_WORDS + 7) / 8 * 8  # on a cache line
    tape = checkpoints + states * (size * lanes)
    require_room(tape + whole.choose(whole_tape, length * slice_tape))
    passes.emit_plan(design, job, scratch, base + scratch.rest)
    scratch.slots.store(Slot.PLAN, base + scratch.rest)

    result, wanted = job.by_drive + index * (numbers + 1), reverses.choose(numbers, 0)
    result.store(numbers, code.cast(0.0, REAL))
    with code.count(0, wanted) as (i, _):
        scratch.by_drive.set_vector(i, 0.0)
    with code.count(first, last, step=lanes) as (block, _):
        scratch.slots.store(Slot.BLOCK, block)
        places = base + checkpoints, base + tape, whole.choose(taped * lanes, 0), result + numbers
        code.call("block", pointer, base, slices, length, *places)
    with code.count(0, wanted) as (i, _):
        sums = [(scratch.by_drive + i * lanes).load(lane) for lane in range(lanes)]
        while len(sums) > 1:
            sums = [a + b for a, b in zip(sums[::2], sums[1::2], strict=True)]
        result.store(i, sums[0])
