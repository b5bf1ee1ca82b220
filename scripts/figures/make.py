"""Draw the paper's figures, each with a CSV of its data, and check the paper's claims.

    python -m figures.make [NAME ...] [output=DIR] [key=value ...]

Without a name it makes everything. Further keys go to every experiment, as in 'seed=range(64)'.
"""

import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path

from ensemble_ctl.display import style
from ensemble_ctl.errors import suggestion
from figures import draw
from figures.claims import write_claims
from figures.runs import Experiments

FIGURES = {
    "figure1": draw.samplers,
    "figure2": draw.samplers,
    "figure3": draw.optimizers,
    "figure4": draw.pulses,
    "figure5": draw.optimizers,
    "figure6": draw.pulses,
    "figure7": draw.gradients,
    "figure8": draw.gradients,
    "figure_M": draw.batch_sizes,
    "figure_alpha": draw.learning_rates,
}
NAMES = (*FIGURES, "claims")


def main(words: Sequence[str]) -> int:
    names = [word for word in words if "=" not in word] or NAMES
    keys = {"output": "outputs/figures", "hydra/launcher": "joblib"}
    keys.update(word.partition("=")[::2] for word in words if "=" in word)
    for name in names:
        if name not in NAMES:
            print(f"there is no figure {name!r}. {suggestion(name, NAMES)}", file=sys.stderr)
            return 2
    output = Path(keys.pop("output"))
    output.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".runs-", dir=output) as runs:
        experiments = Experiments(Path(runs), [f"{key}={text}" for key, text in keys.items()])
        for name in names:
            if name in FIGURES:
                figure, table = FIGURES[name](experiments[name])
                style.save(figure, path := output / f"{name}.png")
                table.to_csv(path.with_suffix(".csv"), index=False)
            else:
                write_claims(experiments, path := output / "claims.md")
            print(path, flush=True)
    return 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
