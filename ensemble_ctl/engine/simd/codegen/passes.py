"""The kernel's inner functions: plan the steps, and pass over them for one block of members."""

from dataclasses import dataclass

import numpy as np

from ensemble_ctl.engine import series
from ensemble_ctl.engine.coefficients import Coefficients
from ensemble_ctl.engine.simd.codegen.ir import INTEGER, POINTER, REAL, Function, Module, Value
from ensemble_ctl.engine.simd.codegen.steps import Site, Step
from ensemble_ctl.engine.simd.job import JobView
from ensemble_ctl.expressions.scalars import CONTROL
from ensemble_ctl.model.lowering.form import LinearForm


@dataclass(frozen=True)
class Design:
    """All that a kernel is specialised for."""

    form: LinearForm
    coefficients: Coefficients
    bound: series.NormBound
    step: Step
    parameters: int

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
        self.slots = base  # the tape's position, the plan, the block's first member
        self.weights = base + 8
        self.z = self.weights + lanes
        self.amplitudes = self.z + 2 * lanes
        self.state = self.amplitudes + design.terms * lanes
        self.readout = self.state + size * lanes
        self.spare = self.readout + 2 * size * lanes
        fixed = 8 + (3 + design.terms + 3 * size + design.step.spare) * lanes
        self.by_drive = base + fixed
        self.orders = self.by_drive + steps * (design.drives * lanes)  # and splits, per step
        self.rest = steps * (design.drives * lanes + 2) + fixed


TAPE, PLAN, BLOCK = range(3)


def emit_orders(
    design: Design, job: JobView, scratch: Scratch, first: Value, last: Value
) -> list[Value]:
    """Choose each step's order and splits for the members from `first` to `last`.

    Returns the number of substeps, the vectors that they tape, the sum of their orders, the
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

    steps, drives, joint_sizes, reaches = job.steps, job.drives, job.joint_sizes, job.reaches
    limit, orders = job.norm_limit * job.norm_limit, scratch.orders
    with code.count(0, steps, zero + 1, zero, zero, zero, zero, zero < 1) as (step, loop):
        order, substeps, taped, total, highest, valid = loop.values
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
            substeps + splits,
            taped + design.step.taped(used) * splits,
            total + used * splits,
            highest.at_least(used),
            valid & within,
        ]
    return loop.values[1:]


def emit_plan(job: JobView, scratch: Scratch, plan: Value) -> None:
    """List the substeps: each has its step, its order, and its share of the step."""
    code, orders = plan.code, scratch.orders
    with code.count(0, job.steps, plan) as (step, outer):
        order, splits = orders.load(step * 2, INTEGER), orders.load(step * 2 + 1, INTEGER)
        share = code.cast(1.0, REAL) / splits
        with code.count(0, splits, *outer.values) as (_, inner):
            for offset, value in enumerate((step, order, share)):
                inner.values[0].store(offset, value)
            inner.values = [inner.values[0] + 3]
        outer.values = inner.values


def emit_pass(module: Module, design: Design, reverse: bool) -> None:
    """forward or reverse(job, scratch, first substep, last substep, whether to keep the tape)"""
    name = "reverse" if reverse else "forward"
    code = module.function(name, POINTER, POINTER, INTEGER, INTEGER, INTEGER)
    pointer, base, first, last, keep = code.arguments
    job, parts, step_code = JobView(pointer), design.coefficients, design.step
    with code.when(job.address("cancelled").observe() > 0):
        code.leave()
    steps, padded, drives = job.steps, job.padded, job.drives
    scratch = Scratch(design, base, steps)
    plan, block = scratch.slots.load(PLAN, POINTER), scratch.slots.load(BLOCK, INTEGER)
    joints, by_joint = job.joints + block, job.by_joint + block
    factorials, entries = job.factorials, job.entries
    stride = keep * (-code.lanes if reverse else code.lanes)
    carried = [scratch.slots.load(TAPE, POINTER), *scratch.state.vectors(step_code.carried)]

    with code.count(first, last, *carried, down=reverse) as (substep, loop):
        tape, *state = loop.values
        entry = plan + substep * 3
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
        if not reverse:
            state = step_code.forward(site, state, tape)
        else:
            state, slopes = step_code.reverse(site, state, tape)
            for term, (amplitude, f, g, place) in enumerate(factors):
                drive, joint = parts.drive_of[term], parts.joint_of[term]
                if drive is not None and parts.drive_scalars[drive].depends & CONTROL:
                    total = scratch.by_drive.vector(row + drive)
                    total = code.dot([(amplitude * g, slopes[term])], total)
                    scratch.by_drive.set_vector(row + drive, total)
                if place and joint is not None and parts.joint_scalars[joint].depends & CONTROL:
                    total = by_joint.load(place, code.vector)
                    by_joint.store(place, code.dot([(amplitude * f, slopes[term])], total))
        loop.values = [tape + step_code.taped(order) * stride, *state]
    scratch.slots.store(TAPE, loop.values[0])
    scratch.state.set_vectors(loop.values[1:])


def _square_bound(code: Function, bound: series.NormBound, sizes: list[Value]) -> Value:
    zero = code.cast(0.0, REAL)
    if bound.pairs is None:
        norm = code.dot(list(zip(sizes, bound.norms.tolist(), strict=True)), zero)
        return norm * norm
    folded = (np.tril(bound.pairs) + np.tril(bound.pairs, -1)).tolist()
    rows = [code.dot([(sizes[k], b) for k, b in enumerate(row) if b]) for row in folded]
    return code.dot(list(zip(sizes, rows, strict=True)), zero)
