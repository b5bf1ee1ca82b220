"""The scorer of one goal.

The kernel judges an overlap by itself. For any other goal the engine gives the final states, the
goal's judge gives the errors and the adjoint's end condition, and the engine pulls that back.
"""

import numpy as np

from ensemble_ctl.engine.base import Batch, Engine
from ensemble_ctl.model.goals.base import Goal, Judge, Linearised
from ensemble_ctl.model.goals.overlap import Overlap
from ensemble_ctl.model.goals.varying import Varying
from ensemble_ctl.model.linear.fidelity import Gain
from ensemble_ctl.scoring.scorer import Outcome, Outcomes, Sample, Scorer, Squares

_NEGLIGIBLE_SHARE = 1e-14  # of the largest slope: a member with less is left out of a gradient
_SMALLEST_OVERLAP = 1e-8  # the slope of |z| is infinite at 0


class GoalSample(Sample):
    """The batch's own weights are those of the losses, the goal's scale included."""

    __slots__ = ("batch", "best", "goal", "kept_judge")

    def __init__(self, goal: Goal, batch: Batch, weights: np.ndarray, best: np.ndarray) -> None:
        self.goal, self.batch, self.weights, self.best = goal, batch, weights, best
        self.range_weights = None
        # With the unknowns that it is for, and for how many pulses at once.
        self.kept_judge: tuple[tuple[bytes, int], Judge] | None = None

    def __getitem__(self, rows: slice) -> "GoalSample":
        return GoalSample(self.goal, self.batch[rows], self.weights[rows], self.best[rows])

    @property
    def loss_weights(self) -> np.ndarray:
        return self.batch.weights / self.goal.scale

    @property
    def least_loss(self) -> float:
        fidelity = self.goal.fidelity
        return float(self.batch.weights @ fidelity.loss(self.best)) if fidelity else 0.0

    @property
    def is_limited(self) -> np.ndarray:
        return np.full(len(self), self.goal.has_limit)

    @property
    def goals(self) -> np.ndarray:
        return np.zeros(len(self), int)


class OneGoal(Scorer):
    def __init__(self, engine: Engine) -> None:
        self.engine, self.engines, self.system = engine, (engine,), engine.system
        self.goal, self.is_fused = engine.system.goal, engine.system.goal.is_fused
        self.has_occupation = engine.form.running_cost is not None

    def load(
        self, members: np.ndarray, weights: np.ndarray | float = 1.0, relative: bool = False
    ) -> GoalSample:
        best, weights = self.system.best(members), np.broadcast_to(weights, len(members))
        of_losses = self.goal.scale * (weights / best if relative else weights)
        return GoalSample(self.goal, self.engine.load(members, of_losses), weights, best)

    def follow(self, pulse: np.ndarray, sample: Sample) -> "GoalOutcome":
        assert isinstance(sample, GoalSample)
        return GoalOutcome(self, pulse, sample)

    def occupation_cost(self, pulse: np.ndarray, sample: Sample) -> float:
        if not self.has_occupation:
            return 0.0
        assert isinstance(sample, GoalSample)
        starts = self.starts(pulse, sample)
        costs = self.engine.running_costs(pulse, sample.batch, starts and starts.value)
        return float(sample.weights @ costs)

    def loss(self, pulse: np.ndarray, sample: Sample) -> float:
        outcome = self.follow(pulse, sample)
        return outcome.weighted_loss + self.occupation_cost(pulse, sample)

    def loss_gradient(self, pulse: np.ndarray, sample: Sample) -> tuple[float, np.ndarray]:
        assert isinstance(sample, GoalSample)
        if self.is_fused:
            occupied = sample.weights if self.has_occupation else None
            return self.engine.gradient(pulse, sample.batch, None, occupied)
        outcome = self.follow(pulse, sample)
        largest = np.eye(self.goal.terms)[outcome.plain_losses.argmax(axis=1)]
        cost, gradient = outcome.gradient_of_losses(largest * sample.batch.weights[:, None])
        return outcome.weighted_loss + cost, gradient

    def common_phase_gradient(self, pulse: np.ndarray, sample: Sample) -> tuple[float, np.ndarray]:
        assert isinstance(sample, GoalSample)
        weights = sample.batch.weights

        def along(z: np.ndarray) -> Gain:
            return Gain(np.exp(1j * np.angle(weights @ z)), 0.0)

        if not self.goal.has_free_phase:
            return self.loss_gradient(pulse, sample)
        if self.is_fused:
            gain = along(self.engine.readouts(pulse, sample.batch))
            occupied = sample.weights if self.has_occupation else None
            return self.engine.gradient(pulse, sample.batch, gain, occupied)
        outcome = self.follow(pulse, sample)
        judge, x = outcome.judge, outcome.states
        assert isinstance(judge, Overlap)
        losses = judge.slopes(x, along(judge.z(x)))
        cost, gradient = outcome.pull_back(losses, weights[:, None])
        return float(weights @ losses.values[:, 0]) + cost, gradient

    def loss_gradients(self, pulses: np.ndarray, sample: Sample) -> tuple[np.ndarray, np.ndarray]:
        assert isinstance(sample, GoalSample)
        if self.is_fused and not self.has_occupation and len(pulses) > 1:
            return self.engine.gradients(pulses, sample.batch)
        return super().loss_gradients(pulses, sample)

    def follow_all(self, pulses: np.ndarray, sample: Sample) -> Outcomes:
        assert isinstance(sample, GoalSample)
        goal, engine, batch, count = self.goal, self.engine, sample.batch, len(pulses)
        moves = goal.uses_unknowns or goal.start.states.uses_unknowns
        if moves or self.has_occupation or count == 1 or (goal.fidelity and not self.is_fused):
            return super().follow_all(pulses, sample)
        if goal.fidelity:
            fidelities = goal.fidelity.of(engine.stacked_readouts(pulses, batch))
            by_loss = goal.scale * _steepness(goal, fidelities, sample.best)
            return Outcomes(
                goal.scale * (1 - fidelities / sample.best)[:, :, None],
                lambda slopes: (
                    np.zeros(count),
                    engine.gradients(pulses, batch, slopes[:, :, 0] * by_loss)[1],
                ),
            )
        states = engine.stacked_final_states(pulses, batch)
        judge, x = self.judge(pulses[0], sample, count), states.reshape(-1, *states.shape[2:])

        def gradients(slopes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            total = judge.slopes(x).summed(
                np.zeros(len(x)), goal.scale * slopes.reshape(len(x), -1)
            )
            adjoints = total.by_state.reshape(states.shape)
            return np.zeros(count), engine.pull_backs(pulses, batch, adjoints)

        return Outcomes(goal.scale * judge.losses(x).reshape(count, len(batch), -1), gradients)

    def final_states(self, pulse: np.ndarray, sample: GoalSample) -> np.ndarray:
        """[member, column, n]. It needs no goal."""
        starts = self.starts(pulse, sample)
        return self.engine.final_states(pulse, sample.batch, starts and starts.value)

    def judge(self, pulse: np.ndarray, sample: GoalSample, copies: int = 1) -> Judge:
        """The goal made ready for these members, or for so many copies of them in a row.

        It is kept while the unknowns stay the same.
        """
        unknowns = self.system.split(pulse)[1]
        key = unknowns.tobytes() if self.goal.uses_unknowns else b"", copies
        kept = sample.kept_judge
        if kept is None or kept[0] != key:
            assert self.goal.judge is not None
            members = np.tile(sample.batch.members, (copies, 1))
            conditions = self.system.conditions(members, unknowns.copy())
            kept = sample.kept_judge = key, self.goal.judge(conditions)
        return kept[1]

    def starts(self, pulse: np.ndarray, sample: GoalSample) -> Varying | None:
        """The starting vectors, if the unknowns move them from those that the engine knows."""
        if not self.goal.start.states.uses_unknowns:
            return None
        conditions = self.system.conditions(sample.batch.members, self.system.split(pulse)[1])
        return conditions.vectors(self.goal.start.states)


class GoalOutcome(Outcome):
    """`plain_losses[member, term]` lack the goal's weight or tolerance."""

    def __init__(
        self,
        scorer: OneGoal,
        pulse: np.ndarray,
        sample: GoalSample,
        states: np.ndarray | None = None,
    ) -> None:
        """`states` spare the pass over the pulse, where it has been made already."""
        self._scorer, self._engine, self._pulse, self._sample = scorer, scorer.engine, pulse, sample
        goal, self._starts, self._states = scorer.goal, scorer.starts(pulse, sample), states
        if goal.fidelity is None:
            self.plain_losses = self.judge.losses(self.states)
            self.terms = goal.scale * self.plain_losses
            self.errors = self.losses = self.terms.max(axis=1)
            self.fidelities = 1 - self.errors
            return
        if scorer.is_fused and states is None:
            self.fidelities = self._engine.fidelities(pulse, sample.batch)
        else:
            self.fidelities = goal.fidelity.of_loss(self.judge.losses(self.states)[:, 0])
        self.plain_losses = goal.fidelity.loss(self.fidelities)[:, None]
        self.losses = goal.scale * self.plain_losses[:, 0]
        self.errors = goal.scale * (1 - self.fidelities / sample.best)
        self.terms = self.errors[:, None]

    @property
    def judge(self) -> Judge:
        return self._scorer.judge(self._pulse, self._sample)

    @property
    def states(self) -> np.ndarray:
        """At the end, [member, column, n]."""
        if self._states is None:
            self._states = self._engine.final_states(self._pulse, self._sample.batch, self._start)
        return self._states

    @property
    def weighted_loss(self) -> float:
        return float(self._sample.batch.weights @ self.plain_losses.max(axis=1))

    @property
    def steepness(self) -> np.ndarray:
        return _steepness(self._scorer.goal, self.fidelities, self._sample.best)

    def gradient(self, slopes: np.ndarray) -> tuple[float, np.ndarray]:
        return self.gradient_of_losses(slopes * (self._scorer.goal.scale * self.steepness)[:, None])

    def gradient_of_losses(self, slopes: np.ndarray) -> tuple[float, np.ndarray]:
        """The occupation cost, and the gradient of that plus Σ slopes · plain_losses."""
        if not self._scorer.is_fused:
            return self.pull_back(self.judge.slopes(self.states), slopes)
        batch, shares = self._sample.batch, slopes[:, 0]
        if self._scorer.has_occupation:
            occupied = self._sample.weights
            whole, gradient = self._engine.gradient(
                self._pulse, batch.with_weights(shares), None, occupied
            )
            return whole - float(shares @ self.plain_losses[:, 0]), gradient
        counted = np.abs(shares) >= _NEGLIGIBLE_SHARE * np.abs(shares).max()
        return 0.0, self._engine.gradient(
            self._pulse, batch[counted].with_weights(shares[counted])
        )[1]

    def pull_back(self, rows: Linearised, slopes: np.ndarray) -> tuple[float, np.ndarray]:
        """The occupation cost, and the gradient of that plus Σ slopes · rows."""
        total = rows.summed(np.zeros(len(slopes)), slopes)
        batch, adjoints = self._sample.batch, total.by_state[:, 0]
        occupied = self._sample.weights if self._scorer.has_occupation else None
        if occupied is None and self._starts is None:
            sizes = np.abs(slopes).max(axis=1)
            if not (counted := sizes >= _NEGLIGIBLE_SHARE * sizes.max()).all():
                batch, adjoints = batch[counted], adjoints[counted]
        cost, gradient = self._engine.pull_back(self._pulse, batch, adjoints, self._start, occupied)
        if total.by_unknown.size:
            by_unknown = total.by_unknown.sum(axis=(0, 1))
            if self._starts is not None:
                by_unknown += self._through_start(adjoints, occupied).sum(axis=0)
            gradient[:, -len(by_unknown) :] += by_unknown / len(gradient)
        return cost, gradient

    def residuals(self) -> list[np.ndarray]:
        return [self._scorer.goal.scale**0.5 * self.judge.residual_values(self.states)]

    def squares(self) -> list[Squares]:
        root = self._scorer.goal.scale**0.5
        rows = self.judge.residuals(self.states)
        rows = rows if root == 1 else rows.chained(root * rows.values, root)
        terms = self.judge.term_of_rows(rows.values.shape[1])
        jacobian = self._engine.jacobian(
            self._pulse, self._sample.batch, rows.by_state, self._start
        )
        if count := rows.by_unknown.shape[2]:
            by_unknown = rows.by_unknown.copy()
            for row in range(len(terms) if self._starts is not None else 0):
                by_unknown[:, row] += self._through_start(rows.by_state[:, row], None)
            jacobian[..., -count:] += by_unknown[:, :, None] / len(self._pulse)
        return [Squares(np.arange(len(self._sample)), terms, rows.values, jacobian)]

    @property
    def _start(self) -> np.ndarray | None:
        return None if self._starts is None else self._starts.value

    def _through_start(self, adjoints: np.ndarray, occupied: np.ndarray | None) -> np.ndarray:
        """[member, unknown]: the slope of adjoints · x(T), and of the cost, as the start moves."""
        assert self._starts is not None
        batch, (start, slopes) = self._sample.batch, self._starts
        at_start = self._engine.start_adjoints(self._pulse, batch, adjoints, start, occupied)
        return np.sum(at_start * slopes, axis=(2, 3)).T


def _steepness(goal: Goal, fidelities: np.ndarray, best: np.ndarray) -> np.ndarray:
    if goal.fidelity and goal.fidelity.name == "overlap":  # whose loss is (1 − F²)/2
        return 1 / (best * np.maximum(fidelities, _SMALLEST_OVERLAP))
    return 1 / best
