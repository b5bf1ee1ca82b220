format_version: 1
experiment: null
init: null
peak: null
sampler:
  name: monte_carlo
optimizer:
  name: adam
  beta1: 0.9
  beta2: 0.999
  epsilon: null
schedule:
  name: cosine
objective:
  name: mean
M: 4
alpha: 0.02
alpha_source: tuned
iterations: 30
restarts: 1
stop:
  error: null
  evals: null
  seconds: null
  patience: null
seed: 0
test_seed: 0
M_test: 6
eval_every: 10
limit: null
engine: auto
threads: null
plots: false
system:
  name: gate
  parameters:
    γ:
      values: [0.01, 0.02]
      weights: [3, 1]
    delta:
      law: beta
      a: 2
      b: 3
      loc: -0.1
      scale: 0.2
    gain: 1
  definitions:
    a:
      file: inputs/operator0.npy
    n: dag(a)*a
  controls:
    p:
      guess: 0.3
      min: -1
      max: 1
      basis:
        bandwidth: 0.5
      filter:
        gaussian: 0.2
    q:
      guess: "0.1*t"
      filter:
        impulse: [0.8, 0.2]
    shift:
      guess: 0
      constant: true
    tone:
      guess: cos(t)
      frozen: true
  duration: 4
  steps: 10
  hamiltonian: "(delta + shift + tone/9)*n - n*(n - eye(3)) + gain*scale*(p*(a + dag(a)) + 1j*q*(dag(a) - a))"
  jumps: [sqrt(γ)*a]
  gate: expm(-0.5j*pi*X)
  subspace: [0, 1]
  fidelity: overlap
  best_fidelity: "1 - γ/10"
  tuned_alpha:
    adam: 0.02
  parameters_file: inputs/parameters.csv
