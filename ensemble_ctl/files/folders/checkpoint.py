"""checkpoint.npz: the state of a search, as arrays of floats only, so that nothing is pickled.

The champion, if there is one, is stored as one more track. The tracks' memories lie end to end in
`memory`, and `memory_lengths` says where to cut.
"""

import io
import zipfile
from collections.abc import Callable
from pathlib import Path

import numpy as np

from ensemble_ctl.errors import InputError
from ensemble_ctl.files.atomic import write_atomically
from ensemble_ctl.files.folders.run_folder import FORMAT_VERSION, check_version
from ensemble_ctl.search.state import Row, Standing, State, Track

_MOST_INFLATION = (
    100  # a checkpoint is not compressed, so an archive that unpacks to more is not one
)
_MOST_STAGES = 60  # each stage doubles a count of iterations


def write_checkpoint(path: Path, state: State) -> None:
    tracks = [*state.tracks, *([state.champion] if state.champion else [])]
    begun, stage, dropped_evals, race_memory = state.standing
    counts = [len(state.tracks), begun, stage, dropped_evals, state.seconds]
    parts = [part for track in tracks for part in track.memory]
    stream = io.BytesIO()
    np.savez(
        stream,
        format_version=FORMAT_VERSION,
        counts=np.array(counts, float),
        race_memory=np.array(race_memory, float),
        history=np.array(state.history, float).reshape(-1, len(Row._fields)),
        x=np.array([track.x for track in tracks]),
        tracks=np.array([[len(track.memory), *track[2:]] for track in tracks], float),
        memory=np.concatenate([[], *parts]),
        memory_lengths=np.array([len(part) for part in parts], float),
    )
    write_atomically(path, stream.getvalue())


def read_checkpoint(path: Path, size: int, accepts: Callable[[Track], bool]) -> State:
    """`size` is the number of variables, and `accepts` checks the optimizer's memory."""
    try:
        with zipfile.ZipFile(path) as archive:
            unpacked = sum(entry.file_size for entry in archive.infolist())
            if unpacked > _MOST_INFLATION * path.stat().st_size:
                raise ValueError
        with np.load(path, allow_pickle=False) as arrays:
            check_version(int(arrays["format_version"]), path)
            state = _state({name: arrays[name].astype(float, casting="safe") for name in arrays})
        if state.tracks and all(len(t.x) == size and accepts(t) for t in state.tracks):
            return state
        trouble = "does not fit the config.yaml beside it"
    except InputError:
        raise
    except PermissionError:
        raise InputError(f"{path}: permission to read it was denied. Check its owner.") from None
    except Exception:  # zipfile and NumPy raise a dozen kinds for a damaged file
        trouble = "is damaged"
    raise InputError(
        f"{path} {trouble}, and was left as it is. Restore it, or move it away to repeat the run "
        f"from its start; init={path.parent} starts a new run from the last saved pulse."
    )


def _state(arrays: dict[str, np.ndarray]) -> State:
    count, begun, stage, dropped, seconds = arrays["counts"].tolist()
    if arrays["x"].ndim != 2 or arrays["memory"].ndim != 1 or not 0 <= stage < _MOST_STAGES:
        raise ValueError
    parts = iter(np.split(arrays["memory"], np.cumsum(arrays["memory_lengths"]).astype(int)))
    tracks = []
    for x, row in zip(arrays["x"], arrays["tracks"].tolist(), strict=True):
        slots, iteration, evals, loss, score, converged = row
        if not 0 <= iteration < 2**53:
            raise ValueError
        memory = tuple([next(parts) for _ in range(int(slots))])
        tracks.append(Track(x, memory, int(iteration), int(evals), loss, score, bool(converged)))
    history = tuple(Row(int(row[0]), int(row[1]), *row[2:]) for row in arrays["history"].tolist())
    champion = tracks[-1] if len(tracks) > count else None
    race_memory = tuple(map(float, arrays.get("race_memory", ())))  # release 1.0.0 wrote none
    standing = Standing(int(begun), int(stage), int(dropped), race_memory)
    return State(tuple(tracks[: int(count)]), standing, champion, history, seconds)
