"""The rules of the race among starting pulses. Only validation members decide it."""

import math

from ensemble_ctl.search.state import State

PERFECT = 1e-12  # a score that no other start can usefully beat
ADMISSION = 0.25  # of stop.seconds: after that, no further start begins
_STAGE_SHARE = 0.35  # of the time that is left


def stage_end(first_length: int, stage: int) -> int:
    return first_length << stage


def next_stage(state: State, stage_seconds: float, most_seconds: float) -> State:
    """Keep the better half; fewer if the next stage would take too much of the time left."""
    ranked = sorted(state.tracks, key=lambda track: track.score)
    count = math.ceil(len(ranked) / 2)
    if math.isfinite(most_seconds):
        # Later stages are twice as long, and their samples tend to be larger.
        each = (3 if state.stage else 1.5) * stage_seconds / len(ranked)
        affordable = _STAGE_SHARE * (most_seconds - state.seconds) / max(each, 1e-9)
        count = max(min(count, int(affordable)), 1)
    dropped = state.dropped_evals + sum(track.evals for track in ranked[count:])
    return state._replace(
        tracks=tuple(ranked[:count]), stage=state.stage + 1, dropped_evals=dropped
    )
