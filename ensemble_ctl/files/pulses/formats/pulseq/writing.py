"""A pulse as one block of a sequence: the RF on its raster, and the gradients around it."""

import math
from types import ModuleType
from typing import Any

import numpy as np

from ensemble_ctl import limits
from ensemble_ctl.errors import InputError, import_extra
from ensemble_ctl.files.pulses.formats.pulseq.gradients import Coil, Waveform, playable
from ensemble_ctl.files.pulses.formats.pulseq.scratch import scratch_file
from ensemble_ctl.files.pulses.formats.shape import Setting, Shape, Written
from ensemble_ctl.files.pulses.resampling import intervals_in, on_raster
from ensemble_ctl.files.pulses.spin_response import inverts
from ensemble_ctl.model.drives.lone_spin import central_offset
from ensemble_ctl.model.gradients import PROTON

USES = ("excitation", "refocusing", "inversion", "saturation", "preparation")
VERSIONS = ("1.4", "1.5")
# The keys have pypulseq's names. Times are in seconds, and the limits those of a clinical scanner.
SCANNER = {
    "max_grad": 40.0,  # mT/m
    "max_slew": 150.0,  # T/m/s
    "grad_raster_time": 10e-6,
    "rf_raster_time": 1e-6,
    "rf_dead_time": 100e-6,
    "rf_ringdown_time": 30e-6,
}
KEYS = ("use", "pulseq_version", *SCANNER)


def write(shape: Shape, setting: Setting) -> Written:
    system, seconds = setting.system, setting.seconds
    scanner = {key: setting.options.get(key, value) for key, value in SCANNER.items()}
    raster = scanner["grad_raster_time"]
    _require_fitting_rasters(scanner["rf_raster_time"], raster)
    signal, dwell = _signal(shape.samples, seconds, scanner["rf_raster_time"])
    ratio = abs(system.gradients[0].gyromagnetic_ratio) if system.gradients else PROTON
    coil = Coil(scanner["max_grad"], scanner["max_slew"], raster, ratio)
    names = {each.axis: system.control_names[each.control] for each in system.gradients}
    waveforms = {
        axis: playable(values, seconds, coil, names[axis])
        for axis, values in shape.gradients.items()
        if values.any()
    }
    use = setting.options.get("use") or _use(shape.samples, setting)
    version = setting.options.get("pulseq_version", VERSIONS[-1])

    pypulseq = import_extra("pypulseq", "pulseq", "format=pulseq")
    dead, ringdown = scanner["rf_dead_time"], scanner["rf_ringdown_time"]
    start = max([intervals_in(dead, raster), *(each.lead for each in waveforms.values())])
    with scratch_file() as path:
        # The limits are checked already, with better messages.
        unlimited = {"max_grad": math.inf, "max_slew": math.inf, "block_duration_raster": raster}
        options = pypulseq.Opts(**(scanner | unlimited))
        rf = pypulseq.make_arbitrary_rf(
            signal,
            flip_angle=0,
            no_signal_scaling=True,
            dwell=dwell,
            delay=start * raster,
            system=options,
            use=use,
        )
        events = [_event(pypulseq, options, axis, each, start) for axis, each in waveforms.items()]
        end = max([rf.delay + rf.shape_dur + ringdown, *map(pypulseq.calc_duration, events)])
        sequence = pypulseq.Sequence(options)
        sequence.set_definition("Name", setting.safe_title.replace(" ", "_"))
        sequence.add_block(rf, *events, pypulseq.make_delay(raster * intervals_in(end, raster)))
        sequence.write(str(path), v141_compat=version == "1.4")
        content = path.read_text(encoding="ascii")

    named = f"use={use}" if version != "1.4" else f"which can't name its use={use}"
    notes = {"sequence": f"format {version}, {named}; the RF starts at {rf.delay * 1e6:.7g} us"}
    if waveforms:
        after = ", ".join(
            f"{w.area_after(seconds, raster):.5g}/m on {a}" for a, w in waveforms.items()
        )
        notes["ramps"] = (
            f"within max_grad={coil.max_grad:g} mT/m and max_slew={coil.max_slew:g} T/m/s; "
            f"the ramp down adds {after}"
        )
    return Written(content, notes)


def _require_fitting_rasters(rf_raster: float, grad_raster: float) -> None:
    """The file states delays in whole microseconds, and the RF starts on both rasters."""
    for ratio in (grad_raster / rf_raster, grad_raster / 1e-6):
        if not (ratio < limits.STEPS and math.isclose(ratio, round(ratio))):
            raise InputError(
                f"grad_raster_time: found {grad_raster:g} s, and expected whole microseconds that "
                f"are a multiple of rf_raster_time, {rf_raster:g} s. Both are in seconds."
            )


def _signal(samples: np.ndarray, seconds: float, raster: float) -> tuple[np.ndarray, float]:
    """The RF samples, and the time between them."""
    if seconds / raster > limits.STEPS:  # a long pulse keeps its steps, if they fit the raster
        samples = np.repeat(samples, 2) if len(samples) == 1 else samples
        rasters = seconds / len(samples) / raster
        if rasters < limits.STEPS**2 and math.isclose(rasters, round(rasters)):
            return samples, round(rasters) * raster
    signal = on_raster(samples, seconds, raster, f"on Pulseq's {raster * 1e6:g} µs raster")
    if len(signal) < 2:
        raise InputError(
            f"the pulse lasts {seconds:g} s, too short for Pulseq's {raster * 1e6:g} µs raster. "
            "Use format=iq or format=csv."
        )
    return signal, raster


def _use(hertz: np.ndarray, setting: Setting) -> str:
    """By what the pulse does to the median member of the first goal."""
    system = setting.system
    turns = (hertz.conj() if setting.negated else hertz) * setting.seconds
    if not inverts(turns, central_offset(system) * system.duration):
        return "excitation"
    return "refocusing" if system.goals[0].fields.get("gate") is not None else "inversion"


def _event(pypulseq: ModuleType, options: Any, axis: str, waveform: Waveform, start: int) -> Any:
    """The gradient, for RF that begins `start` raster intervals into the block."""
    raster = options.grad_raster_time
    delay = (start - waveform.lead) * raster
    if not waveform.is_flat:
        return pypulseq.make_arbitrary_grad(
            axis, waveform.with_ramps(), first=0.0, last=0.0, delay=delay, system=options
        )
    return pypulseq.make_trapezoid(
        axis,
        amplitude=float(waveform.samples[0]),
        rise_time=waveform.rise * raster,
        flat_time=len(waveform.samples) * raster,
        fall_time=waveform.fall * raster,
        delay=delay,
        system=options,
    )
