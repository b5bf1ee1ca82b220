"""What a release promises: its names stay, and what it wrote still opens.

Names may be added to these lists, and never taken out. Nothing under released/ is ever rewritten.
"""

import inspect
import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

import ensemble_ctl as ec
from ensemble_ctl.files import presets
from ensemble_ctl.files.pulses import formats
from ensemble_ctl.model import schema
from ensemble_ctl.model.controls import controls
from ensemble_ctl.runner import keys

RELEASES = sorted((Path(__file__).parents[1] / "released").iterdir())
CHOICES = {
    "system": "two_level lambda3 spin3d spin6d spin6d_printed condensate lossy_hadamard "
    "nmr_excitation noisy_drive open_qubit polarizability toffoli transmon_gate",
    "sampler": "monte_carlo grid sobol",
    "optimizer": "sgd momentum adam lbfgs",
    "schedule": "constant inverse piecewise cosine",
    "objective": "mean relative cvar worst balanced",
    "experiment": "best figure1 figure2 figure3 figure4 figure5 figure6 figure7 figure8 figure_M "
    "figure_alpha",
}
STOPS = "stop.error stop.evals stop.seconds stop.patience"


def holds(names, found):
    return set(names.split()) <= set(found)


def test_python_names_and_signatures():
    assert holds("load_system optimize evaluate InputError RunFailed Notice __version__", dir(ec))
    assert issubclass(ec.InputError, ValueError) and issubclass(ec.RunFailed, RuntimeError)
    for function, wanted in (
        (ec.load_system, "system=None system_file=None **fields"),
        (ec.optimize, "system=None **keys"),
        (ec.evaluate, "pulse system=None **keys"),
    ):
        parameters = inspect.signature(function).parameters.values()
        assert " ".join(str(p.replace(annotation=p.empty)) for p in parameters) == wanted
    result = ec.optimize(iterations=1)
    assert holds("pulse mean_error max_error controls members history gradient", dir(result))
    assert holds("summary system folder", dir(result))
    assert holds(
        "name duration steps control_names parameter_names times guess", dir(result.system)
    )


def test_keys_choices_and_fields():
    assert holds(
        "system system_file experiment sampler sampler.points optimizer optimizer.beta "
        "optimizer.beta1 optimizer.beta2 optimizer.epsilon optimizer.memory schedule "
        "schedule.halved_at schedule.pieces schedule.factor objective objective.tail M alpha "
        f"iterations restarts {STOPS} seed test_seed M_test eval_every init peak limit engine "
        "threads output plots",
        keys.run_keys(),
    )
    assert holds(
        "system system_file M_test test_seed peak engine threads output plots members gradient",
        keys.EVALUATE,
    )
    assert holds(f"iterations threads {STOPS}", keys.RESUME)
    assert all(holds(names, presets.choices(group)) for group, names in CHOICES.items())
    assert holds("bruker varian simpson pulseq csv npy", formats.NAMES)
    assert holds(
        "parameters parameters_file definitions controls channels penalties duration steps "
        "hamiltonian generator jumps initial target gate subspace fidelity best_fidelity units "
        "tuned_alpha",
        schema.FIELDS,
    )
    assert holds("guess min max zero_ends frozen constant basis filter", controls.CONTROL_FIELDS)


@pytest.fixture(params=RELEASES, ids=lambda path: path.name)
def released(request, cli):
    """The release's files, copied to the working folder, and the mean errors that it found."""
    shutil.copytree(request.param, ".", dirs_exist_ok=True)
    return json.loads(Path("mean_errors.json").read_text())


def summary(folder):
    return json.loads(Path(folder, "summary.json").read_text())


def test_new_folders_have_the_columns_and_entries_of_released_ones(cli, released):
    cli("system_file=systems/spin.yaml", "iterations=1", "plots=false", "output=new")
    cli("-m", "optimizer=sgd,adam", "iterations=1", "plots=false", "output=new_sweep")
    tables = [(f"run/{name}.csv", f"new/{name}.csv") for name in ("history", "controls", "members")]
    for old, new in [*tables, ("sweep/summary.csv", "new_sweep/summary.csv")]:
        columns = list(pd.read_csv(old))
        assert list(pd.read_csv(new))[: len(columns)] == columns
    assert set(summary("run")) <= set(summary("new"))
    assert set(summary("run")["certificate"]) <= set(summary("new")["certificate"])


def test_released_system_files_mean_the_same(released):
    for path in Path("systems").glob("*.yaml"):
        system = ec.load_system(path)
        error = ec.evaluate(system.guess / 2, system, M_test=6).mean_error
        assert error == pytest.approx(released[path.as_posix()], abs=1e-8)


@pytest.mark.parametrize("run", ["run", "interrupted", "interrupted_race", "sweep/000"])
def test_released_runs_are_evaluated_and_exported(cli, released, run):
    shutil.rmtree("systems")
    assert cli("evaluate", run, "plots=false", "output=again").code == 0
    assert summary("again")["mean_error"] == pytest.approx(summary(run)["mean_error"], abs=1e-10)
    assert cli("export", run, "format=csv", "output=pulse.csv").code == 0
    assert pd.read_csv("pulse.csv").equals(pd.read_csv(f"{run}/controls.csv"))


def test_released_runs_and_sweeps_are_resumed(cli, released):
    shutil.rmtree("systems")
    for run in ("interrupted", "interrupted_race"):
        assert cli("resume", run).code == 0
        assert summary(run)["mean_error"] == pytest.approx(released[run], rel=1e-5)
    assert cli("resume", "run", "iterations=20").code == 0
    assert summary("run")["iterations"] == 20
    words = "format=bruker", "output=shape", "title=a", "negate_phase=true", "overwrite=true"
    assert cli("export", "run", *words).code == 0
    assert cli("resume", "sweep").code == 0
    assert pd.read_csv("sweep/summary.csv").status.tolist() == ["done"] * 3
    assert cli("compare", "run", "sweep", "plots=false").code == 0


@pytest.mark.parametrize(
    "command",
    ["evaluate run", "resume run", "export run format=csv output=a", "compare run", "resume sweep"],
)
def test_a_newer_format_is_refused_with_advice(cli, released, command):
    for path in (Path("run/config.yaml"), Path("sweep/sweep.yaml")):
        path.write_text(path.read_text().replace("format_version: ", "format_version: 99"))
    done = cli(*command.split())
    assert done.code == 2 and "Upgrade ensemble-ctl" in done.err


def test_the_names_of_release_1_1():
    assert holds("load_run resume export report compare shortest Result System", dir(ec))
    result = ec.optimize(iterations=1)
    assert holds("profile dynamics unknowns durations states propagator to_qutip plot", dir(result))
    assert holds("duration unknowns goals met", result.summary)
    reading = "input_format columns negate_phase event array full_scale sample_rate"
    assert holds(f"{reading} M_validation", keys.run_keys()) and holds(reading, keys.EVALUATE)
    assert holds("force", keys.EXPORT) and holds("siemens xepr iq mat", formats.NAMES)
    choices = {
        "system": "carbon_bands cavity_cat cross_resonance eight_channels flat_phase ion_gate "
        "forbidden_level linear_phase one_over_f refocusing rydberg_cz saturation slice water "
        "spinning_powder sqrt_iswap",
        "sampler": "quadrature auto",
        "optimizer": "gauss_newton auto",
        "objective": "margin auto",
    }
    assert all(holds(names, presets.choices(group)) for group, names in choices.items())
    assert holds(
        "maps noise unknowns gradients gyromagnetic_ratio substeps observables require maximize "
        "minimize target_subspace tolerance weight goals",
        schema.FIELDS,
    )
    assert holds("slew", controls.CONTROL_FIELDS) and holds("rms filter", controls.CHANNEL_FIELDS)
