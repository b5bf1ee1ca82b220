"""Members that an engine has loaded, with all the work on them that does not depend on the pulse.

A search scores one batch under thousands of pulses, so that work is done only once.
"""

from typing import Any

import numpy as np

from ensemble_ctl.model.linear.form import Ends


class Batch:
    """What `Engine.load` returns. It never changes: `batch[rows]` and `with_weights` make others.

    `table` has a row for each member, which the kernel reads as it is: the weight, the `width`
    numbers that define the member, and the amplitude of each term. `ends` and `fixed_joints`
    [member, joint, part] are None where the system has none that vary, or where they are too large
    to keep.
    """

    __slots__ = ("ends", "fixed_joints", "table", "width")

    def __init__(
        self,
        table: np.ndarray,
        width: int,
        ends: Ends | None = None,
        fixed_joints: np.ndarray | None = None,
    ) -> None:
        self.table, self.width, self.ends, self.fixed_joints = table, width, ends, fixed_joints

    @property
    def weights(self) -> np.ndarray:
        return self.table[:, 0]

    @property
    def members(self) -> np.ndarray:
        """[member, number], as they were given to `load`."""
        return self.table[:, 1 : 1 + self.width]

    @property
    def amplitudes(self) -> np.ndarray:
        """[member, term]"""
        return self.table[:, 1 + self.width :]

    def __len__(self) -> int:
        return len(self.table)

    def __getitem__(self, rows: Any) -> "Batch":
        """Some of the members, by a slice, a mask or a list of indices."""
        return Batch(
            self.table[rows],
            self.width,
            None if self.ends is None else Ends(self.ends.start[rows], self.ends.readout[rows]),
            None if self.fixed_joints is None else self.fixed_joints[rows],
        )

    def with_weights(self, weights: np.ndarray | float) -> "Batch":
        table = self.table.copy()
        table[:, 0] = weights
        return Batch(table, self.width, self.ends, self.fixed_joints)
