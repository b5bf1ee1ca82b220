format_version: 1
experiment: null
init: start.csv
peak: null
sampler:
  name: monte_carlo
optimizer:
  name: sgd
schedule:
  name: constant
objective:
  name: mean
M: 4
alpha: 1.208006008836892
alpha_source: derived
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
  name: spin
  units:
    time: ms
    control: kHz
  parameters:
    offset:
      uniform: [-1, 1]
    b1:
      normal: [1, 0.05]
  controls:
    ux:
      guess: "1 + sin(t)"
      zero_ends: true
      basis:
        splines: 6
    uy:
      guess: 0.3
      zero_ends: true
      basis:
        splines: 6
      filter:
        time_constant: 0.02
  channels:
    rf:
      x: ux
      y: uy
      max: 3
  penalties:
    power: 0.0001
    slope: 1.0e-07
  duration: 0.5
  steps: 12
  hamiltonian: "2*pi*(offset*Iz + b1*(ux*Ix + uy*Iy))"
  initial: Iz
  target: "-Iz"
