"""Pulseq sequences, through pypulseq: one RF event, sampled on the RF raster."""

import contextlib
import math
import re
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ensemble_ctl import limits
from ensemble_ctl.errors import InputError, RunFailed, import_extra, notice, shown
from ensemble_ctl.files.pulses.formats.shape import Setting, Shape, ShapeFormat
from ensemble_ctl.files.tables.rows import numbered_lines
from ensemble_ctl.files.text import mistake
from ensemble_ctl.model.system import System

_MARK = re.compile(r"^[ \t]*\[(?:VERSION|BLOCKS)\][ \t]*$", re.MULTILINE)
# Silence that scanners need around an RF event, in seconds.
_DEAD_TIME, _RINGDOWN = 100e-6, 30e-6
# pypulseq never returns from a file that ends inside a shape, so one more section always follows.
_LAST_SECTION = "\n\n[SIGNATURE]\nType none\n\n"


def recognises(text: str, system: System) -> bool:
    return _MARK.search(text) is not None


def read(text: str, source: str) -> Shape:
    _check_shapes(text, source)
    pypulseq = import_extra("pypulseq", "pulseq", f"Reading {source}")
    with _scratch_file() as path:
        path.write_text(text + _LAST_SECTION, encoding="ascii", errors="replace")
        try:
            sequence = pypulseq.Sequence(pypulseq.Opts())
            sequence.read(str(path), remove_duplicates=False)
            blocks = {row[1]: n for n, row in reversed(sequence.block_events.items()) if row[1]}
            if not blocks:
                raise InputError(f"{source}: the sequence has no RF event. Give one that has.")
            block = sequence.get_block(min(blocks.values()))
            shape = _on_raster(block.rf, float(sequence.rf_raster_time), source)
        except InputError:
            raise
        except Exception as error:  # pypulseq checks little, so damage can raise nearly anything
            raise InputError(
                f"{source}: pypulseq can't read this sequence ({shown(error, 100)}). "
                "Write or copy the file again."
            ) from None
    if len(blocks) > 1:
        notice(f"{source} has {len(blocks)} different RF events. The first was read.")
    if block.gx or block.gy or block.gz or block.rf.freq_ppm or block.rf.phase_ppm:
        notice(f"{source}: the gradients and ppm offsets that go with the RF event were left out.")
    return shape


def write(samples: np.ndarray, setting: Setting) -> str:
    seconds = setting.seconds
    pypulseq = import_extra("pypulseq", "pulseq", "format=pulseq")
    scanner = pypulseq.Opts(rf_dead_time=_DEAD_TIME, rf_ringdown_time=_RINGDOWN)
    signal = _resampled(samples, seconds, scanner.rf_raster_time)
    with _scratch_file() as path:
        rf = pypulseq.make_arbitrary_rf(
            signal, flip_angle=0, no_signal_scaling=True, delay=_DEAD_TIME, system=scanner
        )
        raster = scanner.block_duration_raster
        length = raster * math.ceil((_DEAD_TIME + rf.shape_dur + _RINGDOWN) / raster - 1e-6)
        sequence = pypulseq.Sequence(scanner)
        sequence.set_definition("Name", setting.safe_title.replace(" ", "_"))
        sequence.add_block(rf, pypulseq.make_delay(length))
        sequence.write(str(path))
        return path.read_text(encoding="ascii")


@contextlib.contextmanager
def _scratch_file() -> Iterator[Path]:
    """pypulseq reads and writes by name only, and warns of things that do not touch the RF."""
    try:
        with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield Path(folder) / "pulse.seq"
    except OSError as error:
        raise RunFailed(f"could not use a temporary file: {error}. Make room for it.") from error


def _resampled(samples: np.ndarray, seconds: float, raster: float) -> np.ndarray:
    """The mean of the pulse over each raster interval; it is zero after its end."""
    remedy = "Check the system's duration and units."
    limits.require(seconds / raster, limits.STEPS, "samples on Pulseq's 1 µs raster", remedy)
    count = math.ceil(seconds / raster - 1e-6)
    if count < 2:
        raise InputError(
            f"the pulse lasts {seconds:g} s, too short for Pulseq's 1 µs raster. Use format=csv."
        )
    if count % len(samples) == 0 and math.isclose(count * raster, seconds):
        return np.repeat(samples, count // len(samples))
    edges = np.linspace(0, seconds, len(samples) + 1)
    area = np.append(0, np.cumsum(samples)) * seconds / len(samples)
    return np.diff(np.interp(np.arange(count + 1) * raster, edges, area)) / raster


def _on_raster(rf: Any, raster: float, source: str) -> Shape:
    times, signal = np.asarray(rf.t, float), np.asarray(rf.signal, complex)
    if not (len(times) == len(signal) and times[-1] > 0 and (np.diff(times) >= 0).all()):
        raise ValueError("the RF event's times do not rise, or do not match its samples")
    if np.allclose(times, (2 * np.arange(len(times)) + 1) * times[0], rtol=1e-6, atol=0):
        seconds = 2 * times[0] * len(times)
    else:  # corners joined by straight lines, as in a block pulse
        limits.require(times[-1] / raster, limits.STEPS, f"samples in {source}", "Shorten it.")
        centres = (np.arange(math.ceil(times[-1] / raster - 1e-6)) + 0.5) * raster
        signal = np.interp(centres, times, signal, left=0, right=0)
        times, seconds = centres, len(centres) * raster
    signal = signal * np.exp(1j * (rf.phase_offset + math.tau * rf.freq_offset * times))
    if not (len(signal) and np.isfinite(signal).all() and math.isfinite(seconds)):
        raise ValueError("the RF event is empty or not finite")
    return Shape(signal, float(seconds))


def _check_shapes(text: str, source: str) -> None:
    """pypulseq makes room for any declared length, and fills a short shape with zeros."""
    shapes: list[tuple[int, float, list[float]]] = []
    values: list[float] | None = None
    for number, line in numbered_lines(text, source):
        word, *rest = line.split()
        if word == "shape_id" or word.startswith("["):
            values = None
        elif word == "num_samples":
            values = []
            shapes.append((number, _number(" ".join(rest), source, number), values))
        elif values is not None and not word.startswith("#"):
            values.append(_number(line, source, number))
    total = sum(abs(declared) for _, declared, _ in shapes)
    limits.require(total, 20 * limits.STEPS, f"samples in {source}", "Keep only the RF block.")
    for number, declared, values in shapes:
        if declared not in (len(values), unpacked := _unpacked_length(values)):
            raise mistake(
                source,
                number,
                f"the shape declares {declared:.0f} samples, but holds {unpacked:.6g}. "
                "Copy the whole file again.",
            )


def _unpacked_length(values: list[float]) -> float:
    """In a packed shape, two equal values are followed by the number of further repeats."""
    length, index = 0.0, 0
    while index < len(values):
        run = index + 2 < len(values) and values[index] == values[index + 1]
        length += 2 + values[index + 2] if run else 1
        index += 3 if run else 1
    return length


def _number(text: str, source: str, line: int) -> float:
    with contextlib.suppress(ValueError):
        if math.isfinite(number := float(text)):
            return number
    raise mistake(source, line, f"expected a finite number, and found {shown(text)}. Correct it.")


FORMAT = ShapeFormat("pulseq", relative=False, recognises=recognises, read=read, write=write)
