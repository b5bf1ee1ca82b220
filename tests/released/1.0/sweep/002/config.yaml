format_version: 1
experiment: null
init: null
peak: null
sampler:
  name: monte_carlo
optimizer:
  name: lbfgs
  memory: 20
schedule:
  name: constant
objective:
  name: mean
M: 64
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
M_test: 6
eval_every: 5
limit: null
engine: auto
threads: null
plots: false
system:
  name: open_qubit
  parameters:
    delta:
      uniform: [-1, 1]
    gamma:
      uniform: [0.1, 0.4]
  controls:
    ux:
      guess: 0.5
    uy:
      guess: 0
  duration: 3.7
  steps: 10
  hamiltonian: "(delta*Z + ux*X + uy*Y)/2"
  jumps: [sqrt(gamma)*destroy(2), sqrt(0.05)*Z]
  initial: [1, 0]
  target: [1, "1j"]
