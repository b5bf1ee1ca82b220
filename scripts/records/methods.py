"""Compare samplers and optimizers at an equal number of member gradients."""

import itertools
import statistics

import ensemble_ctl

SYSTEMS = ("two_level", "lambda3", "spin3d", "spin6d")
BUDGETS = (2_000, 50_000)
SEEDS = range(8)
METHODS = [
    ("sgd", "grid"),
    *itertools.product(("sgd", "momentum", "adam", "lbfgs"), ("monte_carlo", "sobol")),
]


def median_error(system: str, optimizer: str, sampler: str, budget: int) -> float:
    grid = {"name": "grid", "points": 3}
    keys = {"optimizer": optimizer, "sampler": grid if sampler == "grid" else sampler, "limit": 40}
    keys |= {"stop": {"evals": budget}, "iterations": budget, "eval_every": budget, "M_test": 4000}
    seeds = SEEDS[:1] if sampler == "grid" else SEEDS
    return statistics.median(
        ensemble_ctl.optimize(system, seed=s, **keys).mean_error for s in seeds
    )


def main() -> None:
    print("| optimizer | sampler |", " | ".join(f"`{name}`" for name in SYSTEMS), "|")
    print("|---" * (2 + len(SYSTEMS)) + "|")
    for optimizer, sampler in METHODS:
        cells = (
            " → ".join(f"{median_error(system, optimizer, sampler, b):.2e}" for b in BUDGETS)
            for system in SYSTEMS
        )
        print(f"| `{optimizer}` | `{sampler}` |", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main()
