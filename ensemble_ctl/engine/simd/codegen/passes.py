"""The kernel's inner functions: plan the steps, and pass over them for one block of members."""

import enum
from dataclasses import dataclass

import numpy as np

from ensemble_ctl.engine import series
from ensemble_ctl.engine.coefficients import Coefficients
from ensemble_ctl.engine.simd.codegen.ir import INTEGER, POINTER, REAL, Function, Module, Value
from ensemble_ctl.engine.simd.codegen.job import JobView
from ensemble_ctl.engine.simd.codegen.running_cost import EdgeCost
from ensemble_ctl.engine.simd.codegen.steps import Site, Step
from ensemble_ctl.expressions.scalars import CONTROL
from ensemble_ctl.model.linear.form import LinearForm

PLAN_WORDS = 4  # of a slice: its step, its order, its share of the step, and its edge's weight


class Slot(enum.IntEnum):
    """The first words of a thread's scratch, in which its functions tell each other their place."""

    TAPE, PLAN, BLOCK, PULSE, DRIVES, COLUMN, BY_JOINT = range(7)


_SLOT_WORDS = 8  # a whole cache line, so that the vectors behind it are aligned


@dataclass(frozen=True)
class Design:
    """All that a kernel is specialised for."""

    form: LinearForm
    coefficients: Coefficients
    bound: series.NormBound
    step: Step
    parameters: int
    cost: EdgeCost | None

    @property
    def cost_vectors(self) -> int:
        return self.cost.taped(bool(self.step.carried)) if self.cost else 0

    def taped(self, order: Value) -> Value:
        """The vectors that a slice leaves on the tape."""
        return self.step.taped(order) + self.cost_vectors

    @property
    def terms(self) -> int:
        return len(self.form.terms)

    @property
    def drives(self) -> int:
        return len(self.coefficients.drive_scalars)

    @property
    def width(self) -> int:
        """The length of a batch's row."""
        return 1 + self.parameters + self.terms


class Scratch:
    """A thread's working memory. The plan, the checkpoints and the tape follow at `rest`."""

    def __init__(self, design: Design, base: Value, steps: Value) -> None:
        lanes, size = base.code.lanes, design.form.size
        self.slots = base
        self.weights = base + _SLOT_WORDS
        self.occupied, self.cost = self.weights + lanes, self.weights + 2 * lanes
        self.z = self.weights + 3 * lanes
        self.amplitudes = self.z + 2 * lanes
        self.state = self.amplitudes + design.terms * lanes
        self.readout = self.state + size * lanes
        self.spare = self.readout + 2 * size * lanes
        fixed = _SLOT_WORDS + (5 + design.terms + 3 * size + design.step.spare) * lanes
        self.by_drive = base + fixed
        self.orders = self.by_drive + steps * (design.drives * lanes)  # and splits, per step
        self.rest = steps * (design.drives * lanes + 2) + fixed


def emit_orders(
    design: Design, job: JobView, scratch: Scratch, first: Value, last: Value
) -> list[Value]:
    """Choose each step's order and splits for the members from `first` to `last`.

    Returns the number of slices, the vectors that they tape, the sum of their orders, the
    highest order, and whether every norm is within the job's limit.
    """
    code, parts = first.code, design.coefficients
    zero, largest = code.cast(0, INTEGER), scratch.amplitudes
    with code.count(0, design.terms) as (term, _):
        column = job.batch + (term + (1 + design.parameters))
        with code.count(first, last, code.cast(0.0, REAL)) as (member, loop):
            size = column.load(member * design.width).apply("fabs")
            loop.values = [size.at_least(loop.values[0])]
        largest.store(term, loop.values[0])

    steps, joint_sizes, reaches = job.steps, job.joint_sizes, job.reaches
    drives = scratch.slots.load(Slot.DRIVES, POINTER)
    limit, orders = job.norm_limit * job.norm_limit, scratch.orders
    with code.count(0, steps, zero + 1, zero, zero, zero, zero, zero < 1) as (step, loop):
        order, slices, taped, total, highest, valid = loop.values
        sizes = []
        for term_, (drive, joint) in enumerate(zip(parts.drive_of, parts.joint_of, strict=True)):
            size = largest.load(term_)
            if drive is not None:
                size = size * drives.load(step * design.drives + drive).apply("fabs")
            sizes.append(size if joint is None else size * joint_sizes.load(steps * joint + step))
        square = _square_bound(code, design.bound, sizes)
        within = square <= limit  # false for NaN
        square = within.choose(square, 0.0)
        with code.repeat(zero + 1, square) as split:  # one round at most, and mostly none
            split.proceed_if((split.values[1] > series.LARGEST_NORM**2) & (split.values[0] < 2))
            count = (square.apply("sqrt") / series.LARGEST_NORM).apply("ceil").at_least(2.0)
            split.values = [code.cast(count, INTEGER), square / (count * count)]
        splits, square = split.values
        # Neighbouring steps need much the same order, so the search starts from the last one.
        with code.repeat(order) as up:
            up.proceed_if(square > reaches.load(up.values[0]))
            up.values = [up.values[0] + 1]
        with code.repeat(*up.values) as down:
            down.proceed_if(square <= reaches.load(down.values[0] - 1))
            down.values = [down.values[0] - 1]
        (order,) = down.values
        used = (splits > 1).choose(order + series.SPLIT_ORDERS, order)
        orders.store(step * 2, used)
        orders.store(step * 2 + 1, splits)
        loop.values = [
            order,
            slices + splits,
            taped + design.taped(used) * splits,
            total + used * splits,
            highest.at_least(used),
            valid & within,
        ]
    slices, taped, *others = loop.values[1:]
    if design.cost:  # its last edge has a slice of its own
        slices, taped = slices + 1, taped + design.taped(zero + 1)
    return [slices, taped, *others]


def emit_plan(design: Design, job: JobView, scratch: Scratch, plan: Value) -> None:
    """List the slices. The running cost is taken where one starts, by the trapezoid rule."""
    code, orders = plan.code, scratch.orders
    weight = code.cast(1.0, REAL) / job.steps

    def put(entry: Value, *words: Value) -> None:
        for offset, word in enumerate(words):
            entry.store(offset, word)

    with code.count(0, job.steps, plan) as (step, outer):
        order, splits = orders.load(step * 2, INTEGER), orders.load(step * 2 + 1, INTEGER)
        share, at_edge = code.cast(1.0, REAL) / splits, (step > 0).choose(weight, weight * 0.5)
        with code.count(0, splits, *outer.values) as (split, inner):
            put(inner.values[0], step, order, share, (split < 1).choose(at_edge, 0.0))
            inner.values = [inner.values[0] + PLAN_WORDS]
        outer.values = inner.values
    if design.cost:  # a slice of no length, which starts at the last edge
        lowest, nothing = code.cast(1, INTEGER), code.cast(0.0, REAL)
        put(outer.values[0], job.steps - 1, lowest, nothing, weight * 0.5)


def emit_pass(module: Module, design: Design, reverse: bool) -> None:
    """forward or reverse(job, scratch, first slice, last slice, whether to keep the tape)"""
    name = "reverse" if reverse else "forward"
    code = module.function(name, POINTER, POINTER, INTEGER, INTEGER, INTEGER)
    pointer, base, first, last, keep = code.arguments
    job, parts, step_code = JobView(pointer), design.coefficients, design.step
    with code.when(job.address("cancelled").observe() > 0):
        code.leave()
    steps, padded = job.steps, job.padded
    scratch = Scratch(design, base, steps)
    plan, drives = (scratch.slots.load(slot, POINTER) for slot in (Slot.PLAN, Slot.DRIVES))
    block = scratch.slots.load(Slot.BLOCK, INTEGER)
    joints, by_joint = job.joints + block, scratch.slots.load(Slot.BY_JOINT, POINTER) + block
    factorials, entries = job.factorials, job.entries
    stride = keep * (-code.lanes if reverse else code.lanes)
    carried = [scratch.slots.load(Slot.TAPE, POINTER), *scratch.state.vectors(step_code.carried)]
    with code.count(first, last, *carried, down=reverse) as (number, loop):
        tape, *state = loop.values
        entry = plan + number * PLAN_WORDS
        step, order, share = entry.load(0, INTEGER), entry.load(1, INTEGER), entry.load(2)
        row = step * design.drives
        factors = []  # of each term: its amplitude, its drive, and its joint with that one's place
        for term, (drive, joint) in enumerate(zip(parts.drive_of, parts.joint_of, strict=True)):
            place = None if joint is None else (steps * joint + step) * padded
            factors.append(
                (
                    scratch.amplitudes.vector(term) * share,
                    1 if drive is None else drives.load(row + drive),
                    1 if place is None else joints.load(place, code.vector),
                    place,
                )
            )
        c = [amplitude * f * g for amplitude, f, g, _ in factors]
        site = Site(code, c, order, factorials, entries, scratch.state, scratch.spare)
        following = tape + design.taped(order) * stride
        if not reverse:
            _add_cost(design, job, scratch, state, entry.load(3), tape)
            state = step_code.forward(site, state, tape + design.cost_vectors * code.lanes)
        else:
            state, slopes = step_code.reverse(site, state, tape)
            state = _with_cost_slope(design, scratch, state, entry.load(3), following)
            for term, (amplitude, f, g, place) in enumerate(factors):
                drive, joint = parts.drive_of[term], parts.joint_of[term]
                if drive is not None and parts.drive_scalars[drive].depends & CONTROL:
                    total = scratch.by_drive.vector(row + drive)
                    total = code.dot([(amplitude * g, slopes[term])], total)
                    scratch.by_drive.set_vector(row + drive, total)
                if place and joint is not None and parts.joint_scalars[joint].depends & CONTROL:
                    total = by_joint.load(place, code.vector)
                    by_joint.store(place, code.dot([(amplitude * f, slopes[term])], total))
        loop.values = [following, *state]
    scratch.slots.store(Slot.TAPE, loop.values[0])
    scratch.state.set_vectors(loop.values[1:])


def _add_cost(
    design: Design, job: JobView, scratch: Scratch, x: list[Value], weight: Value, tape: Value
) -> None:
    if not design.cost:
        return
    linear = job.cost_linear + scratch.slots.load(Slot.COLUMN, INTEGER) * design.form.size
    if design.step.carried:
        cost = design.cost.of_registers(x, linear, tape)
    else:
        cost = design.cost.of_memory(scratch.state, linear, job.cost_entries, tape)
    scratch.cost.set_vector(0, tape.code.dot([(cost, weight)], scratch.cost.vector(0)))


def _with_cost_slope(
    design: Design, scratch: Scratch, adjoint: list[Value], weight: Value, tape: Value
) -> list[Value]:
    if not design.cost:
        return adjoint
    weight = scratch.occupied.vector(0) * weight
    if design.step.carried:
        return design.cost.added_to_registers(adjoint, weight, tape)
    design.cost.add_to_memory(scratch.state, weight, tape)
    return adjoint


def _square_bound(code: Function, bound: series.NormBound, sizes: list[Value]) -> Value:
    zero = code.cast(0.0, REAL)
    if bound.pairs is None:
        norm = code.dot(list(zip(sizes, bound.norms.tolist(), strict=True)), zero)
        return norm * norm
    folded = (np.tril(bound.pairs) + np.tril(bound.pairs, -1)).tolist()
    rows = [code.dot([(sizes[k], b) for k, b in enumerate(row) if b]) for row in folded]
    return code.dot(list(zip(sizes, rows, strict=True)), zero)
