"""The kernel's work on one block of members, a member in each lane, for each of its tasks."""

from ensemble_ctl.engine.simd.codegen import job as tasks
from ensemble_ctl.engine.simd.codegen.ir import INTEGER, POINTER, REAL, Module, Value
from ensemble_ctl.engine.simd.codegen.job import JobView
from ensemble_ctl.engine.simd.codegen.passes import PLAN_WORDS, Design, Scratch, Slot


def emit_block(module: Module, design: Design) -> None:
    _emit_gather(module)
    _emit_scatter(module)
    block = _Block(module, design)
    code, task = block.code, block.job.task
    block.gather_members()
    with code.when(task <= tasks.TRACE):
        block.trace()
        code.leave()
    z = block.forward()
    with code.when(task <= tasks.GRADIENT):
        block.judge(*z)
    with code.when(task > tasks.READ):
        block.reverse(*z)


def _emit_gather(module: Module) -> None:
    """Turn `length` numbers of each member, which lie `stride` apart, into vectors.

    Lanes past the last member repeat it.
    """
    code = module.function("gather", POINTER, POINTER, INTEGER, INTEGER, INTEGER, INTEGER)
    vectors, rows, stride, block, members, length = code.arguments
    with code.count(0, code.lanes) as (lane, _):
        row = rows + (block + lane).at_most(members - 1) * stride
        with code.count(0, length) as (i, _):
            vectors.store(i * code.lanes + lane, row.load(i))


def _emit_scatter(module: Module) -> None:
    """The reverse of gather."""
    code = module.function("scatter", POINTER, POINTER, INTEGER, INTEGER, INTEGER, INTEGER)
    vectors, rows, stride, block, members, length = code.arguments
    with code.count(0, (members - block).at_most(code.lanes)) as (lane, _):
        row = rows + (block + lane) * stride
        with code.count(0, length) as (i, _):
            row.store(i, vectors.load(i * code.lanes + lane))


class _Block:
    """block(job, scratch, slices, slices in a segment, checkpoints, tape, column tape, loss)

    The column tape is the words that one column leaves on the tape, or 0 if it goes in segments.
    """

    def __init__(self, module: Module, design: Design) -> None:
        kinds = POINTER, POINTER, INTEGER, INTEGER, POINTER, POINTER, INTEGER, POINTER
        self.code, self.design = module.function("block", *kinds), design
        pointer, self.base, self.slices, self.length, *rest = self.code.arguments
        self.checkpoints, self.tape, self.column_tape, self.loss = rest
        self.job = job = JobView(pointer)
        self.scratch, self.size = Scratch(design, self.base, job.steps), design.form.size
        self.first = self.scratch.slots.load(Slot.BLOCK, INTEGER)
        self.pulse = self.scratch.slots.load(Slot.PULSE, INTEGER)
        self.members, self.columns = job.members, job.columns
        self.earlier = self.pulse * self.members  # the members under the pulses before this one
        self.state_words = self.columns * self.size
        self.segments = (self.slices + self.length - 1) / self.length

    def gather_members(self) -> None:
        design, job, scratch = self.design, self.job, self.scratch
        self._gather(scratch.weights, job.batch, design.width, 1)
        with self.code.when(job.has_weights > 0):
            self._gather(scratch.weights, job.weights + self.earlier, 1, 1)
        amplitudes = job.batch + (1 + design.parameters)
        self._gather(scratch.amplitudes, amplitudes, design.width, design.terms)
        scratch.slots.store(Slot.TAPE, self.tape)
        scratch.slots.store(Slot.BY_JOINT, job.by_joint)

    def trace(self) -> None:
        """Stop at each edge, and write the states out."""
        code, job = self.code, self.job
        plan, count = self.scratch.slots.load(Slot.PLAN, POINTER), job.edge_count
        with code.count(0, self.columns) as (column, _):
            self._begin(column)
            with code.count(0, count, code.cast(0, INTEGER)) as (index, edges):
                (reached,), edge = edges.values, job.edges.load(index, INTEGER)
                with code.repeat(reached) as scan:
                    (ahead,) = scan.values
                    step = plan.load(ahead.at_most(self.slices - 1) * PLAN_WORDS, INTEGER)
                    scan.proceed_if((ahead < self.slices) & (step < edge))
                    scan.values = [ahead + 1]
                code.call("forward", job.pointer, self.base, reached, scan.values[0], 0)
                self._write_state((self.pulse * count + index) * self.members, column)
                edges.values = scan.values

    def forward(self) -> list[Value]:
        """Take each column to the end, and return Re z and Im z."""
        code, job, scratch, size = self.code, self.job, self.scratch, self.size
        zero = code.cast(0.0, code.vector)
        scratch.cost.set_vector(0, zero)
        read = (job.task <= tasks.GRADIENT).choose(code.cast(size, INTEGER), 0)
        with code.count(0, self.columns, zero, zero) as (column, columns):
            self._begin(column)
            with code.count(0, self.segments) as (segment, _):
                self._copy(self._checkpoint(column, segment), scratch.state)
                self._run("forward", segment, code.cast(self.column_tape > 0, INTEGER))
            self._gather_readout(column, read)
            with code.count(0, read, *columns.values) as (i, loop):
                x = scratch.state.vector(i)
                loop.values = [
                    code.dot([(scratch.readout.vector(i + part * size), x)], sum_)
                    for part, sum_ in enumerate(loop.values)
                ]
            columns.values = loop.values
        if self.design.cost:
            self._scatter(scratch.cost, job.costs + self.earlier, 1, 1)
        return columns.values

    def judge(self, real: Value, imaginary: Value) -> None:
        """Write out z, and add up the loss. Lanes past the last member get a weight of 0."""
        code, job, scratch = self.code, self.job, self.scratch
        scratch.z.set_vectors([real, imaginary])
        *linear, quadratic, whole_loss = (job.gain.load(k) for k in range(4))
        with code.count(0, code.lanes) as (lane, _):
            present = self.first + lane < self.members
            weight = present.choose(scratch.weights.load(lane), 0.0)
            scratch.weights.store(lane, weight)
            with code.when(present):
                x, y = scratch.z.load(lane), scratch.z.load(lane + code.lanes)
                z = job.z + (self.earlier + self.first + lane) * 2
                z.store(0, x)
                z.store(1, y)
                gained = x * linear[0] + y * linear[1] + (x * x + y * y) * quadratic
                self.loss.store(0, self.loss.load() + weight * (whole_loss - gained))

    def reverse(self, real: Value, imaginary: Value) -> None:
        code, job, scratch = self.code, self.job, self.scratch
        *linear, quadratic = (job.gain.load(k) for k in range(3))
        slopes = [
            scratch.weights.vector(0) * (part * (quadratic * -2) - aim)
            for part, aim in zip((real, imaginary), linear, strict=True)
        ]
        if self.design.cost:
            self._gather(scratch.occupied, job.occupied, 1, 1)
            self._clear_spare_lanes(scratch.occupied, 1)
        joint_words = job.steps * job.padded * len(self.design.coefficients.joint_scalars)
        is_given, is_apart = job.task > tasks.GRADIENT, job.task > tasks.PULL
        with code.count(0, job.rows) as (row, _):
            scratch.slots.store(Slot.BY_JOINT, job.by_joint + row * joint_words)
            with code.count(0, self.columns, down=True) as (column, _):
                with code.when(~is_given):
                    self._adjoint_of_readout(column, slopes)
                with code.when(is_given):
                    self._given_adjoint(row, column)
                used = job.used.load(is_apart.choose(row * self.columns + column, 0), INTEGER)
                with code.when(used > 0):
                    self._reverse_column(column)
                with code.when(is_given & ~is_apart):
                    self._write_state(self.earlier, column)
            with code.when(is_apart):
                self._write_row(row)

    def _adjoint_of_readout(self, column: Value, slopes: list[Value]) -> None:
        readout = self.scratch.readout
        self._gather_readout(column, self.size)
        with self.code.count(0, self.size) as (i, _):
            pairs = [(readout.vector(i + k * self.size), s) for k, s in enumerate(slopes)]
            self.scratch.state.set_vector(i, self.code.dot(pairs))

    def _given_adjoint(self, row: Value, column: Value) -> None:
        stride = self.job.rows * self.state_words
        place = self.earlier * stride + row * self.state_words + column * self.size
        self._gather(self.scratch.state, self.job.adjoints + place, stride, self.size)
        self._clear_spare_lanes(self.scratch.state, self.size)

    def _reverse_column(self, column: Value) -> None:
        code, scratch = self.code, self.scratch
        scratch.slots.store(Slot.COLUMN, column)
        scratch.slots.store(Slot.TAPE, self.tape + (column + 1) * self.column_tape)
        with code.count(0, self.segments, down=True) as (segment, _):
            with code.when(self.column_tape < 1):
                self._copy(self.checkpoints, scratch.state)  # the adjoint steps aside
                self._copy(scratch.state, self._checkpoint(column, segment))
                scratch.slots.store(Slot.TAPE, self.tape)
                self._run("forward", segment, 1)
                self._copy(scratch.state, self.checkpoints)
            self._run("reverse", segment, 1)

    def _write_row(self, row: Value) -> None:
        job, by_drive = self.job, self.scratch.by_drive
        numbers = job.steps * self.design.drives
        self._scatter(by_drive, job.jacobian + row * numbers, job.rows * numbers, numbers)
        with self.code.count(0, numbers) as (i, _):
            by_drive.set_vector(i, 0.0)

    def _begin(self, column: Value) -> None:
        start, stride = self.job.start + column * self.size, self.job.ends_vary * self.state_words
        self._gather(self.scratch.state, start, stride, self.size)
        self.scratch.slots.store(Slot.COLUMN, column)

    def _write_state(self, members_before: Value, column: Value) -> None:
        place = self.job.states + (members_before * self.state_words + column * self.size)
        self._scatter(self.scratch.state, place, self.state_words, self.size)

    def _gather_readout(self, column: Value, count: Value | int) -> None:
        stride = self.job.ends_vary * self.state_words * 2
        for part in (0, 1):
            source = self.job.readout + (column * self.size + self.state_words * part)
            self._gather(
                self.scratch.readout + part * self.size * self.code.lanes, source, stride, count
            )

    def _clear_spare_lanes(self, vectors: Value, count: int) -> None:
        code = self.code
        spare = code.count(self.members - self.first, code.lanes)
        with spare as (lane, _), code.count(0, count) as (i, _):
            vectors.store(i * code.lanes + lane, code.cast(0.0, REAL))

    def _run(self, name: str, segment: Value, keep: Value | int) -> None:
        first = segment * self.length
        last = (first + self.length).at_most(self.slices)
        self.code.call(name, self.job.pointer, self.base, first, last, keep)

    def _checkpoint(self, column: Value, segment: Value) -> Value:
        number = column * self.segments + segment + 1  # the first is the adjoint's
        return self.checkpoints + number * (self.size * self.code.lanes)

    def _gather(self, vectors: Value, rows: Value, stride: Value | int, count: Value | int) -> None:
        self.code.call("gather", vectors, rows, stride, self.first, self.members, count)

    def _scatter(
        self, vectors: Value, rows: Value, stride: Value | int, count: Value | int
    ) -> None:
        self.code.call("scatter", vectors, rows, stride, self.first, self.members, count)

    def _copy(self, result: Value, source: Value) -> None:
        with self.code.count(0, self.size) as (i, _):
            result.set_vector(i, source.vector(i))
