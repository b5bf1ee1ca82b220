"""What a result tells of its pulse, against SciPy and QuTiP; and what Python users may hand in."""

import numpy as np
import pytest
import qutip
from scipy import linalg, sparse

import ensemble_ctl as ec

X, Y, Z = (getattr(qutip, f"sigma{axis}")().full() for axis in "xyz")
SPIN = {
    "parameters": {"w": {"uniform": [-1, 2]}, "b": {"normal": [1, 0.05]}},
    "controls": {"ux": {"guess": "1 + sin(3*t)"}, "uy": {"guess": "cos(t)"}},
    "duration": 3,
    "steps": 12,
    "hamiltonian": "w*Iz + b*(ux*Ix + uy*Iy)",
    "initial": [1, 0],
}
TIGHT = {"atol": 1e-13, "rtol": 1e-13, "max_step": 0.01, "nsteps": 10**6, "method": "dop853"}


def looked_at(fields, **keys):
    system = ec.load_system(fields)
    return ec.evaluate(system.guess, system, M_test=8, **keys)


def kets(pulse, w, b):
    states = [np.array([1, 0j])]
    for ux, uy in pulse:
        states.append(linalg.expm(-0.125j * (w * Z + b * (ux * X + uy * Y))) @ states[-1])
    return np.array(states)


def bloch(states):
    return np.einsum("...i,aij,...j->...a", states.conj(), [X, Y, Z], states).real


def test_states_dynamics_and_profile_agree_with_scipy_without_any_goal():
    result = looked_at(SPIN)
    assert result.mean_error is None
    assert result.states(w=1.3) == pytest.approx(kets(result.pulse, 1.3, 1), abs=1e-10)
    central = bloch(kets(result.pulse, 0.5, 1))
    assert result.dynamics[["Mx", "My", "Mz"]].to_numpy() == pytest.approx(central, abs=1e-10)
    assert result.profile.w.min() < -1 and result.profile.w.max() > 2
    for row in result.profile.iloc[::97].itertuples():
        mx, my, mz = bloch(kets(result.pulse, row.w, row.b)[-1])
        wanted = mx, my, mz, np.hypot(mx, my), np.degrees(np.arctan2(my, mx))
        assert (row.Mx, row.My, row.Mz, row.Mxy, row.Mphase) == pytest.approx(wanted, abs=1e-9)


@pytest.mark.parametrize("jumps", [None, ["0.3*destroy(2)"]])
def test_qutip_replays_the_pulse(jumps):
    result = looked_at(SPIN | ({"jumps": jumps} if jumps else {}))
    replayed = qutip.propagator(result.to_qutip(w=0.2), 3.0, options=TIGHT)
    assert result.propagator(w=0.2) == pytest.approx(replayed.full(), abs=1e-9)


def test_leakage_is_what_leaves_the_subspace():
    result = looked_at("transmon_gate")
    left = (np.abs(result.states()[:, 2:]) ** 2).sum(axis=1).mean(axis=1)
    assert left.max() > 1e-4
    assert result.dynamics.leakage.to_numpy() == pytest.approx(left, abs=1e-10)


def test_sparse_matrices_qutip_lists_and_guesses_mean_what_the_text_does():
    plain = looked_at(SPIN | {"target": [0, 1]})
    given = SPIN | {
        "target": qutip.basis(2, 1),
        "hamiltonian": [
            [sparse.csr_array(Z / 2), "w"],
            [qutip.sigmax() / 2, "b*ux"],
            [Y / 2, "b*uy"],
        ],
        "controls": {
            "ux": {"guess": lambda t: 1 + np.sin(3 * t)},
            "uy": {"guess": np.cos(np.arange(12) / 4)},
        },
    }
    assert looked_at(given).mean_error == pytest.approx(plain.mean_error, abs=1e-12)


def test_a_callback_gets_the_history_and_may_stop(capsys):
    rows = []

    def watch(row):
        rows.append(row)
        return row["iteration"] >= 20

    result = ec.optimize("two_level", eval_every=10, callback=watch, progress=True)
    assert [row["iteration"] for row in rows] == result.history.iteration.tolist() == [0, 10, 20]
    assert capsys.readouterr().err


def test_a_loaded_run_is_the_run(tmp_path):
    made = ec.optimize("rydberg_cz", optimizer="lbfgs", iterations=5, output=tmp_path / "run")
    loaded = ec.load_run(tmp_path / "run")
    assert loaded.unknowns == made.unknowns != {}
    assert np.array_equal(loaded.pulse, made.pulse) and loaded.dynamics.equals(made.dynamics)
    assert loaded._repr_html_().count("<img") == len(list(made.folder.glob("*.png")))
    assert loaded.plot("controls").axes


def test_compare_lays_profiles_over_each_other(tmp_path):
    few, many = (ec.optimize("nmr_excitation", iterations=n) for n in (0, 200))
    compared = ec.compare(few, many, output=tmp_path / "both")
    assert (tmp_path / "both" / "profile.png").exists()
    assert compared.table.mean_error.tolist() == [few.mean_error, many.mean_error]
    limits = {axes.get_xlim() for axes in compared.plot().axes}
    assert len(limits) == 1  # panels that share their numbers must share their range
