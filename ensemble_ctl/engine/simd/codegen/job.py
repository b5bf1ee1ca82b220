"""What Python and a kernel share: one record of 8-byte words, the job.

Every kind of job begins with the words that its threads use to share out the chunks of work.
"""

import ctypes
from collections.abc import Mapping
from typing import Any, ClassVar

from ensemble_ctl.engine.simd.codegen.ir import INTEGER, POINTER, REAL, Value

# How a call ended. The highest among its chunks counts.
DONE, NEEDS_ROOM, TOO_LONG, TOO_STRONG = range(4)

# What the kernel with a member in each lane is asked for. From GRADIENT on, it has a reverse pass.
TRACE = 0  # the states at the `edges`
READ = 1  # the readout z, and the running cost
GRADIENT = 2  # those, and the derivative of the loss
PULL = 3  # the derivative of Σ adjoints · x(T)
ROWS = 4  # the same for each member and each row of adjoints apart

THREAD_FIELDS = {
    "chunks": INTEGER,
    "unclaimed": INTEGER,  # chunks
    "unfinished": INTEGER,
    "cancelled": INTEGER,
    "status": INTEGER,
    "scratch": POINTER,  # `room` words for each thread
    "room": INTEGER,
}
_FIELDS = {
    **THREAD_FIELDS,
    "task": INTEGER,
    "drives": POINTER,  # [pulse, step, drive]
    "joints": POINTER,  # [joint, step, member], with `padded` members
    "joint_sizes": POINTER,  # [joint, step], the largest over the members
    "batch": POINTER,
    "weights": POINTER,  # [pulse, member], in place of the batch's if `has_weights`
    "has_weights": INTEGER,
    "start": POINTER,  # as in `Ends`; all members share them unless `ends_vary`
    "readout": POINTER,
    "gain": POINTER,  # Re linear, Im linear, quadratic, and the loss at z = 0
    "z": POINTER,  # [pulse, member, 2]
    "by_drive": POINTER,  # [chunk, step · drive + 1]; the last number is the loss
    "by_joint": POINTER,  # [row, joint, step, member]
    "reaches": POINTER,  # squared
    "factorials": POINTER,  # inverse
    "entries": POINTER,  # for the looped kernel
    "edges": POINTER,
    "edge_count": INTEGER,
    "states": POINTER,  # [pulse, edge, member, column, n]; from PULL, the adjoints at the start
    "adjoints": POINTER,  # [pulse, member, row, column, n]
    "rows": INTEGER,
    "used": POINTER,  # [row, column]: 0 where the adjoints of all members are zero
    "jacobian": POINTER,  # [member, row, step, drive]
    "cost_entries": POINTER,  # for the looped kernel: row, column and value of each
    "cost_linear": POINTER,  # [column, n]
    "occupied": POINTER,  # [member]: the weight of its running cost
    "costs": POINTER,  # [pulse, member]
    "steps": INTEGER,
    "columns": INTEGER,
    "members": INTEGER,
    "padded": INTEGER,
    "ends_vary": INTEGER,
    "chunk": INTEGER,  # members in a chunk
    "pulse_chunks": INTEGER,  # chunks under each pulse
    "norm_limit": REAL,
    "order_limit": INTEGER,  # on the sum of orders over the pulse, past which a call is TOO_LONG
    "room_needed": INTEGER,
}
_TYPES: dict[str, Any] = {POINTER: ctypes.c_void_p, INTEGER: ctypes.c_int64, REAL: ctypes.c_double}


def layout(fields: Mapping[str, str]) -> list[tuple[str, Any]]:
    return [(name, _TYPES[kind]) for name, kind in fields.items()]


class Job(ctypes.Structure):
    _fields_ = layout(_FIELDS)


class JobView:
    """The same record, as the kernel sees it."""

    fields: ClassVar[Mapping[str, str]] = _FIELDS

    def __init__(self, pointer: Value) -> None:
        self.pointer = pointer

    def __getattr__(self, name: str) -> Value:
        return self.address(name).load(0, self.fields[name])

    def address(self, name: str) -> Value:
        return self.pointer + list(self.fields).index(name)
