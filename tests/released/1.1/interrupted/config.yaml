format_version: 1
experiment: null
init: null
peak: null
input_format: null
columns: null
negate_phase: false
event: null
array: null
full_scale: null
sample_rate: null
sampler:
  name: sobol
optimizer:
  name: gauss_newton
schedule:
  name: constant
objective:
  name: mean
M: 16
alpha: null
alpha_source: null
iterations: 10
restarts: 1
stop:
  error: null
  evals: null
  seconds: null
  patience: null
seed: 0
test_seed: 0
M_test: 8
M_validation: null
eval_every: 5
limit: null
engine: auto
threads: null
plots: false
system:
  name: gate
  parameters:
    N: 3
    scale:
      uniform: [0.98, 1.02]
  noise:
    flux:
      spectrum: "1e-4/f"
      band: [0.01, 1]
  unknowns:
    angle:
      guess: 0.1
  definitions:
    H0: "-2*num(N)*(num(N) - eye(N)) + 0.05*(create(N) + destroy(N))"
  observables:
    top: "diag([0, 0, 1])"
  controls:
    p:
      guess: 0.4
    q:
      guess: 0.1
  channels:
    drive:
      x: p
      y: q
      filter:
        impulse: [0.8, "0.2j"]
  penalties:
    occupation:
      top: 0.1
    power:
      p: 0.001
  duration: 4
  steps: 12
  substeps: 2
  hamiltonian: H0 + flux*num(N) + scale*(p*(create(N) + destroy(N)) + 1j*q*(create(N) - destroy(N)))
  gate: expm(-1j*angle*Iz)*X
  subspace: ["dressed(H0, basis(N, 0))", "dressed(H0, basis(N, 1))"]
  target_subspace: [0, 1]
