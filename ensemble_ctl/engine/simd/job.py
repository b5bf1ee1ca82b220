"""What Python and the kernel share: one record of 8-byte words."""

import ctypes
from typing import Any

from ensemble_ctl.engine.simd.codegen.ir import INTEGER, POINTER, REAL, Value

# How a call ended. The highest among its chunks counts.
DONE, NEEDS_ROOM, TOO_LONG, TOO_STRONG = range(4)

_FIELDS = {
    "drives": POINTER,  # [step, drive]
    "joints": POINTER,  # [joint, step, member], with `padded` members
    "joint_sizes": POINTER,  # [joint, step], the largest over the members
    "batch": POINTER,
    "start": POINTER,  # as in `Ends`; all members share them unless `ends_vary`
    "readout": POINTER,
    "gain": POINTER,  # Re linear, Im linear, quadratic, and the loss at z = 0
    "z": POINTER,  # [member, 2]
    "by_drive": POINTER,  # [chunk, step · drive + 1]; the last number is the loss
    "by_joint": POINTER,  # like `joints`
    "reaches": POINTER,  # squared
    "factorials": POINTER,  # inverse
    "entries": POINTER,  # for the looped kernel
    "scratch": POINTER,  # `room` words for each thread
    "room": INTEGER,
    "steps": INTEGER,
    "members": INTEGER,
    "padded": INTEGER,
    "ends_vary": INTEGER,
    "chunk": INTEGER,  # members in a chunk
    "chunks": INTEGER,
    "wants_gradient": INTEGER,
    "norm_limit": REAL,
    "order_limit": INTEGER,  # on the sum of orders over the pulse, past which a call is TOO_LONG
    "cancelled": INTEGER,
    "status": INTEGER,
    "room_needed": INTEGER,
    "unclaimed": INTEGER,  # chunks
    "unfinished": INTEGER,
}
_TYPES: dict[str, Any] = {POINTER: ctypes.c_void_p, INTEGER: ctypes.c_int64, REAL: ctypes.c_double}


class Job(ctypes.Structure):
    _fields_ = [(name, _TYPES[kind]) for name, kind in _FIELDS.items()]


class JobView:
    """The same record, as the kernel sees it."""

    def __init__(self, pointer: Value) -> None:
        self.pointer = pointer

    def __getattr__(self, name: str) -> Value:
        return self.address(name).load(0, _FIELDS[name])

    def address(self, name: str) -> Value:
        return self.pointer + list(_FIELDS).index(name)
