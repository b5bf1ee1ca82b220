"""Draw the README's picture: a designed inversion pulse beside a rectangular one."""

from pathlib import Path

import numpy as np
from records.problems import budget

import ensemble_ctl
from ensemble_ctl.display import style
from ensemble_ctl.display.plots.controls import draw_pulse

PEAK, BAND, DURATION = 20e3, 50e3, 192e-6


def main() -> None:
    fields = {**budget(384, DURATION, PEAK, BAND, [1.0]), "initial": "Iz", "target": "-Iz"}
    designed = ensemble_ctl.optimize(fields, experiment="best").pulse
    offsets = np.linspace(-1.4 * BAND, 1.4 * BAND, 701)

    figure = style.new_figure(8.4, 2.9, fitted=True)
    left, right = figure.subplots(1, 2)
    style.legend_above(left, draw_pulse(left, designed / 1e3, DURATION * 1e6), ["x", "y"])
    style.label_axes(left, "time (µs)", "RF field (kHz)")
    lines = []
    for pulse, duration, colour in (
        ([[PEAK, 0]], 0.5 / PEAK, style.ORANGE),
        (designed, DURATION, style.BLUE),
    ):
        scored = ensemble_ctl.evaluate(
            pulse, fields | {"duration": duration}, members={"offset": offsets}
        )
        lines += right.plot(offsets / 1e3, -scored.members["fidelity"], color=colour)
    right.axvspan(-BAND / 1e3, BAND / 1e3, color="0.94", zorder=0)
    style.legend_above(right, lines, ["rectangular 180°", "designed for ±50 kHz"])
    style.label_axes(right, "offset (kHz)", "Mz after the pulse")
    style.save(figure, Path("docs/figures/headline.png"))


if __name__ == "__main__":
    main()
