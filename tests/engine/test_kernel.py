"""The vector kernel in each of its forms, against the numpy engine, and against misuse."""

import dataclasses
import functools
import signal
import sys
import threading

import llvmlite.binding as llvm
import numpy as np
import pytest
from support.oracle import difference
from support.scoring import loaded, quietly_loaded, scores

from ensemble_ctl import evaluate, load_system
from ensemble_ctl.engine.base import Batch, TooStrong
from ensemble_ctl.engine.numpy.reference import NumpyEngine
from ensemble_ctl.engine.simd import engine as simd
from ensemble_ctl.engine.simd.codegen import kernel
from ensemble_ctl.engine.simd.engine import SimdEngine
from ensemble_ctl.engine.simd.runtime import native
from ensemble_ctl.errors import InputError, Notice
from ensemble_ctl.model.linear.fidelity import Gain

COMMON = {"parameters": {name: {"uniform": [0.5, 1.5]} for name in "ab"}}
COMMON |= {"controls": {"u": {}, "v": {}}, "duration": 1, "steps": 12}
SPIN = "b*Z + a*u*X + sin(a*v)*Y"
DENSE = np.random.default_rng(0).normal(size=(3, 20, 20, 2)) @ [0.05, 0.05j]
# The class of the step and its degree, by the fields that lead to it.
FORMS = {
    "Rotation 1": {"hamiltonian": SPIN, "gate": "cos(b)*X + sin(b)*Z"},
    "Rotation 2": {"hamiltonian": SPIN, "initial": "Iz", "target": "Ix + Iy"},
    "Step": {
        "hamiltonian": SPIN,
        "jumps": ["b*destroy(2)"],
        "initial": [1, "a"],
        "target": [1, 1j],
    },
    "Looped": {
        "definitions": {f"h{k}": matrix + matrix.conj().T for k, matrix in enumerate(DENSE)},
        "hamiltonian": "b*h0 + a*u*h1 + sin(a*v)*h2",
        "gate": "X",
        "subspace": [3, 1],
    },
}
every_form = pytest.mark.parametrize("form", FORMS)


@functools.cache
def system_of(form, steps=12):
    return load_system({**COMMON, **FORMS[form], "steps": steps})


def inputs(system, count, strength=1.0):
    random = np.random.default_rng(count)
    members = {name: random.uniform(0.8, 1.2, count) for name in system.parameter_names}
    pulse = strength * random.normal(size=(system.steps, len(system.controls)))
    return pulse, members, random.dirichlet(np.ones(count))


def assert_like_numpy(engine, count, strength=1.0):
    given = inputs(engine.system, count, strength)
    fidelities, loss, gradient = scores(engine, *given)
    wanted = scores(NumpyEngine(engine.system), *given)
    assert np.abs(fidelities - wanted[0]).max() < 1e-11
    assert abs(loss - wanted[1]) < 1e-11
    assert np.abs(gradient - wanted[2]).max() < 1e-9 * np.abs(wanted[2]).max()


@every_form
def test_each_form_with_weak_and_split_steps(form):
    engine = SimdEngine(system_of(form), 4, 1)
    assert f"{type(engine.step).__name__} {getattr(engine.step, '_degree', '')}".strip() == form
    for strength in (0, 1e-9, 1, 30, 300):
        assert_like_numpy(engine, 3, strength)
    pulse, members, _ = inputs(engine.system, 3, 300)
    assert engine.step_norms(pulse, loaded(engine, members)).max() > 12


@every_form
@pytest.mark.parametrize("usual", [4, 64])
def test_any_number_of_members(form, usual):
    engine = SimdEngine(system_of(form), usual, 2)
    for count in (1, 33, 2, 7, 8, 9, 15, 16, 17, 3):
        assert_like_numpy(engine, count)


@pytest.mark.parametrize("form", ["Rotation 1", "Step", "Looped"])
def test_threads_never_change_a_bit(form):
    system, count = (system_of(form), 50) if form == "Looped" else (system_of(form, 200), 1001)
    given = inputs(system, count)
    alone = scores(SimdEngine(system, 4, 1), *given)
    for threads in (2, 3, 7):
        engine = SimdEngine(system, 4, threads)
        for _ in range(3):
            assert all(map(np.array_equal, scores(engine, *given), alone))
        assert engine._pool.size > 1


@pytest.mark.parametrize("make", [NumpyEngine, lambda system: SimdEngine(system, 4, 1)])
def test_another_loss_for_one_call(make):
    engine = make(system_of("Rotation 1"))
    pulse, members, weights = inputs(engine.system, 5)
    batch, aim = loaded(engine, members, weights), 0.6 - 0.8j

    def loss(pulse):
        return weights @ (1 - (engine.readouts(pulse, batch) / aim).real)

    own = engine.gradient(pulse, batch)
    found, gradient = engine.gradient(pulse, batch, Gain(aim, 0.0))
    assert found == pytest.approx(loss(pulse), abs=1e-12)
    assert gradient.sum() == pytest.approx(difference(loss, pulse, 1, 1e-4), abs=1e-8)
    assert all(map(np.array_equal, engine.gradient(pulse, batch), own))


def test_members_shared_among_threads_all_count():
    engine = SimdEngine(system_of("Step", 200), 64, 3)
    assert_like_numpy(engine, 301)
    assert engine._job.chunks > 1


@every_form
@pytest.mark.parametrize("lanes", [8, 4, 2])
def test_any_number_of_lanes(form, lanes):
    target = dataclasses.replace(native.host(), lanes=lanes)
    assert_like_numpy(SimdEngine(system_of(form), 4, 1, target), 11, 30)


def assembly(form, target):
    design = SimdEngine(system_of(form), 4, 1).design
    module = llvm.parse_assembly(kernel.kernel_text(design, target.lanes, target.x86))
    module.triple = target.triple
    module.verify()
    return target.machine().emit_assembly(module)


@every_form
@pytest.mark.skipif(not native.host().x86, reason="it runs code for the first 64-bit x86")
def test_without_fused_multiply_add(form):
    target = native.Target(native.host().triple, "x86-64", "", 2)
    assert_like_numpy(SimdEngine(system_of(form), 4, 1, target), 5, 30)
    if form == "Step":
        text = assembly(form, target)
        assert "mulpd" in text
        assert "fma" not in text  # neither the instruction nor a slow call in its place


@every_form
def test_it_compiles_for_aarch64(form):
    llvm.initialize_all_targets()
    llvm.initialize_all_asmprinters()
    assert "fmla" in assembly(form, native.Target("aarch64-unknown-linux-gnu", "generic", "", 2))


@every_form
def test_a_tape_in_segments_gives_the_same_bits_in_less_room(form, monkeypatch):
    system = system_of(form, 60)
    given, whole = inputs(system, 11, 30 if form == "Looped" else 300), SimdEngine(system, 4, 1)
    wanted = scores(whole, *given)
    monkeypatch.setattr(kernel, "WHOLE_TAPE", 0)
    monkeypatch.setattr(kernel, "SEGMENT_TAPE", 1)
    segmented = SimdEngine(system, 4, 1)
    assert all(map(np.array_equal, scores(segmented, *given), wanted))
    assert segmented._job.room < whole._job.room


def test_a_long_pulse_needs_no_whole_tape():
    fields = {**COMMON, **FORMS["Step"], "hamiltonian": "a*u*X + v*X", "steps": 20_000}
    engine = SimdEngine(quietly_loaded({**fields, "jumps": ["1e-9*Z"], "initial": [1, 0]}), 4, 1)
    pulse = np.tile([200.0, 0.3], (20_000, 1))
    fidelities, _, gradient = scores(engine, pulse, {"a": [0.9], "b": [1]})
    assert fidelities[0] == pytest.approx((1 - np.sin(2 * 180.3)) / 2, abs=1e-10)
    assert np.abs(gradient * 20_000 / np.cos(2 * 180.3) - [0.9, 1]).max() < 1e-9
    assert engine._job.room < kernel.WHOLE_TAPE


@pytest.mark.parametrize("form", ["Rotation 1", "Step"])
def test_several_slabs(form, monkeypatch):
    monkeypatch.setattr(simd, "_SLAB_NUMBERS", 1000)
    engine = SimdEngine(system_of(form), 4, 2)
    assert engine.slab < 20
    assert_like_numpy(engine, 43)
    reference = NumpyEngine(engine.system)
    reference.slab = 5
    assert_like_numpy(reference, 43)


def test_memory_does_not_grow_with_the_members():
    engine, held = SimdEngine(load_system("spin3d"), 64, 1), []
    for count in (engine.slab, 3 * engine.slab):
        scores(engine, *inputs(engine.system, count, 0.1))
        held.append(sum(array.nbytes for array in engine._buffers.values()))
    assert held[1] < 1.2 * held[0]


@pytest.mark.parametrize("make", [NumpyEngine, lambda system: SimdEngine(system, 4, 1)])
def test_a_form_with_no_terms(make):
    fields = {**COMMON, "hamiltonian": "u*eye(2)", "initial": [1, 0], "target": [3, 4]}
    engine = make(quietly_loaded(fields))
    assert not engine.form.terms
    fidelities, loss, gradient = scores(engine, *inputs(engine.system, 3))
    assert (*fidelities, loss) == pytest.approx([0.36, 0.36, 0.36, 0.64])
    assert not gradient.any()


def layouts(array):
    """The same numbers, laid out in every awkward way."""
    read_only = array.copy()
    read_only.flags.writeable = False
    unaligned = np.zeros(array.nbytes + 1, np.uint8)[1:].view(float).reshape(array.shape)
    unaligned[:] = array
    strided = np.repeat(array, 2, axis=1)[:, ::2]
    return [read_only, unaligned, strided, np.asfortranarray(array), array[::-1].copy()[::-1]]


def batches(tables, batch):
    return [Batch(table, batch.width) for table in tables(batch.table)]


def test_the_engine_takes_any_layout():
    engine = SimdEngine(system_of("Step"), 4, 1)
    pulse, members, _ = inputs(engine.system, 5)
    batch = loaded(engine, members)
    wanted = engine.gradient(pulse, batch)
    for pair in zip(layouts(pulse), batches(layouts, batch), strict=True):
        assert all(map(np.array_equal, engine.gradient(*pair), wanted))


def test_the_engine_refuses_wrong_shapes_and_types_and_works_on():
    engine = SimdEngine(system_of("Step"), 4, 1)
    pulse, members, _ = inputs(engine.system, 5)
    batch = loaded(engine, members)

    def spoilt(array):
        types = [array.astype(kind) for kind in ("f4", ">f8", "i8", complex, object)]
        return [array[:0], array[:, 1:], array.T, array.ravel(), array[None], *types]

    pairs = [(wrong, batch) for wrong in (*spoilt(pulse), pulse[1:])]
    for pair in pairs + [(pulse, wrong) for wrong in batches(spoilt, batch)]:
        for method in (engine.fidelities, engine.gradient):
            with pytest.raises(ValueError, match="expected"):
                method(*pair)
    for value in (np.nan, np.inf, 1e300, 1e9):
        with pytest.raises(TooStrong):
            engine.gradient(np.where(np.eye(12, 2, -5), value, pulse), batch)
    assert_like_numpy(engine, 5)


def test_evaluate_takes_any_layout_and_real_type():
    pulse = np.random.default_rng(0).integers(-3, 4, (6, 2)).astype(float)
    values = np.array([[1.0, 2.0], [2.0, 1.0]])

    def gradient(pulse, values):
        members = {"omega": values[:, 0], "epsilon": values[:, 1]}
        result = evaluate(pulse, "two_level", members=members, gradient=True, engine="simd")
        return result.gradient.to_numpy()

    def forms(array):
        return [*layouts(array), *(array.astype(kind) for kind in ("f4", ">f8", "i2"))]

    wanted = gradient(pulse, values)
    for pair in [*zip(forms(pulse), forms(values), strict=True), (pulse.tolist(), values)]:
        assert np.array_equal(gradient(*pair), wanted)


@pytest.mark.parametrize(
    "wrong",
    [
        *({"pulse": np.ones(shape)} for shape in [(), (5,), (0, 2), (5, 3), (2, 5), (5, 2, 1)]),
        *({"pulse": np.full((5, 2), x)} for x in (np.nan, np.inf, 1e300, 1j, "1", None)),
        {"pulse": [[1, 2], [3]]},
        {"pulse": None},
        *(
            {"members": {"omega": column, "epsilon": [1, 1]}}
            for column in ([], [1], [[1, 1]], [1, np.nan], [1, 1j], [1, 1e300], ["a", "b"], None)
        ),
        {"members": np.ones((2, 3))},
    ],
)
def test_evaluate_refuses_wrong_arrays(wrong):
    with pytest.raises(InputError):
        evaluate(**{"pulse": np.ones((5, 2)), **wrong}, system="two_level", engine="simd")


@pytest.mark.parametrize("lacking", ["llvmlite", "permission"])
def test_auto_falls_back_with_a_notice(monkeypatch, lacking):
    def run(engine):
        return evaluate(np.ones((5, 2)), "two_level", engine=engine, M_test=4)

    def refuse():
        raise OSError("no executable memory")

    wanted = run("auto")
    assert wanted.summary["engine"] == "simd"
    if lacking == "llvmlite":
        monkeypatch.setitem(sys.modules, simd.__name__, None)
    else:
        monkeypatch.setattr(native, "host", refuse)
    with pytest.warns(Notice, match="the slower numpy engine is used"):
        found = run("auto")
    assert found.summary["engine"] == "numpy"
    assert found.mean_error == pytest.approx(wanted.mean_error, abs=1e-11)
    with pytest.raises(InputError, match=r"simd can't run here .* Use engine=numpy"):
        run("simd")


def test_a_mean_field_runs_on_numpy_alone():
    with pytest.raises(InputError, match=r"simd can't follow an expect\(\)"):
        evaluate(np.ones(5), "condensate", engine="simd")


@pytest.mark.parametrize("threads", [1, 2])
def test_ctrl_c_cancels_a_long_call_and_the_engine_works_on(threads):
    """The call is seen to be cut short by the members that it left out."""
    engine = SimdEngine(system_of("Looped"), 4, threads)
    _, members, _ = inputs(engine.system, 200)
    batch, main = loaded(engine, members), threading.get_ident()
    engine._z[:] = np.nan
    over = threading.Event()

    def interrupt():
        while not over.wait(0.01):
            if not np.isnan(engine._z[0]):
                signal.pthread_kill(main, signal.SIGINT)
                return

    before, thread = (
        signal.signal(signal.SIGINT, signal.default_int_handler),
        threading.Thread(target=interrupt),
    )
    thread.start()
    try:
        with pytest.raises(KeyboardInterrupt):
            engine.gradient(np.full((12, 2), 3000.0), batch)
    finally:
        over.set()
        thread.join()
        signal.signal(signal.SIGINT, before)
    # An X gate scores z = 0 on a state that was never moved.
    assert np.count_nonzero(np.nan_to_num(engine._z[:200])) < 150
    assert_like_numpy(engine, 20)
