"""`ensemble-ctl export RUN format=FORMAT output=FILE`: the files, and what to set for them."""

from collections.abc import Iterator

from ensemble_ctl.cli.arguments import subject_and_keys, typed_keys
from ensemble_ctl.files.pulses.formats import SHAPES
from ensemble_ctl.files.pulses.transmitters import Transmitter, transmitters
from ensemble_ctl.model.units import hertz_in, seconds_in
from ensemble_ctl.runner.run.export import Export, export


def command(words: list[str]) -> int:
    source, words = subject_and_keys(words, "export RUN format=FORMAT output=FILE")
    keys = typed_keys(words)
    done = export(source, keys)
    rows = [*_settings(done, keys["format"] in SHAPES)]
    for name, own, played in zip(("mean", "max"), done.errors, done.played_errors, strict=True):
        rows.append((f"{name}_error", f"{played:.4e} as written, {own:.4e} before"))
    if keys.get("negate_phase"):
        rows.append(("phase", "negated, and scored for an instrument of the opposite sign"))
    print(*(f"{label + ':':<12}{text}" for label, text in rows), sep="\n")
    return 0


def _settings(done: Export, per_channel: bool) -> Iterator[tuple[str, str]]:
    system, encoded = done.subject.system, done.encoded
    units, played = system.units, encoded.played
    if per_channel:
        channels = transmitters(system)
        for file, channel in zip(encoded.files, channels, strict=True):
            own = _quantity(float(abs(channel.samples(played)).max()), units.control)
            reach = f", which reaches {own}" if len(channels) > 1 else ""
            yield "file", f"{file} ({channel.describe(system)}){reach}"
    else:
        channels = [Transmitter(each.name, each.x, each.y) for each in system.channels]
        yield from (("file", str(file)) for file in encoded.files)
    duration = _quantity(encoded.duration, units.time)
    if seconds_in(units.time) == 1:
        duration += f" = {encoded.duration * 1e6:.7g} us"
    yield "duration", f"{duration}, in {len(played)} steps"
    waves = [played, *(channel.samples(played) for channel in channels)]
    peak = encoded.full_scale or max(float(abs(wave).max()) for wave in waves)
    amplitude, hertz = _quantity(peak, units.control), hertz_in(units.control)
    if hertz and hertz != 1:
        amplitude += f" = {peak * hertz:.7g} Hz"
    if encoded.full_scale:
        amplitude += " at full scale" + " on every channel" * (len(channels) > 1)
        if hertz:
            amplitude += f", where a 90 degree pulse takes {0.25e6 / (peak * hertz):.5g} us"
    yield "peak", amplitude


def _quantity(number: float, unit: str | None) -> str:
    return f"{number:.7g} {unit or ''}".rstrip()
