"""The section `solve`: from the shell to a mean error of 1e-4 on `two_level`."""

import json
import pickle
import statistics
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from benchmark import cases, child, timing
from benchmark.tables import Defeats, Table
from ensemble_ctl import load_system
from ensemble_ctl.model.ensemble.ensemble import Members
from ensemble_ctl.model.system import System
from ensemble_ctl.runner.run.job import prepare
from ensemble_ctl.scoring.test_set import draw_test_members

GOAL = 1e-4
_OURS = ("optimizer=lbfgs", "optimizer=lbfgs plots=false", "optimizer=adam iterations=100000")
_PEERS = {"dynamiqs": "dynamiqs_peer", "qutip-qtrl": "qtrl_peer"}
_NODES = 3

Outcome = tuple[float, dict[str, Any]]  # the seconds of the process, and its summary


def gauss_members(system: System, nodes: int) -> Members:
    """Gauss–Legendre nodes, with which a few members stand for a smooth ensemble best."""
    points, weights = np.polynomial.legendre.leggauss(nodes)
    grid = np.indices([nodes] * system.ensemble.dimensions).reshape(system.ensemble.dimensions, -1)
    return Members.of(system.ensemble.at((points[grid.T] + 1) / 2), weights[grid].prod(axis=0))


def task_of(system: System, nodes: int) -> bytes:
    """What a peer is given: members to train on, our test members, the guess and the goal."""
    settings = prepare({"system": system}).settings
    testing = draw_test_members(system.ensemble, settings.M_test, settings.test_seed)
    models = [cases.Case(system, m).natural_model for m in (gauss_members(system, nodes), testing)]
    return pickle.dumps((*models, system.guess, GOAL))


def _ours(keys: str) -> Outcome:
    done = child.run(*child.COMMAND, "system=two_level", f"stop.error={GOAL}", *keys.split())
    return done.seconds, done.summary


def _theirs(module: str, task: Path) -> Outcome:
    done = child.run(sys.executable, "-m", "benchmark.peer_search", module, task)
    report = json.loads(done.out)
    return done.seconds - report["testing"], report


def measure(options: timing.Options) -> list[Table]:
    ours = {f"`{keys}`": keys for keys in _OURS}
    with tempfile.TemporaryDirectory() as folder:
        task = Path(folder) / "task.pickle"
        task.write_bytes(task_of(load_system("two_level"), _NODES))
        rounds = [
            {name: _ours(keys) for name, keys in ours.items()}
            for _ in range(min(options.repeats, 3))
        ]
        rounds[0] |= {name: _theirs(module, task) for name, module in _PEERS.items()}
    columns = "search", "seconds in all", "seconds searching", "member gradients", "mean error"
    table, defeats, reached = Table("solve", columns), Defeats("solve"), {}
    for name, (_, summary) in rounds[0].items():
        outcomes = [each[name] for each in rounds if name in each]
        whole = statistics.median(seconds for seconds, _ in outcomes)
        search = statistics.median(report["seconds"] for _, report in outcomes)
        reached[name] = whole if summary["mean_error"] <= GOAL else np.inf
        label = name if summary["mean_error"] <= GOAL else f"{name} (stops short)"
        table.add(label, whole, search, summary["gradient_evals"], summary["mean_error"])
    for name in ours:
        for peer in _PEERS:
            defeats.consider(f"to {GOAL:.0e} with {name}", peer, reached[name], reached[peer])
    return [table, defeats]
