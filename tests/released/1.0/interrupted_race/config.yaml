format_version: 1
experiment: best
init: null
peak: null
sampler:
  name: sobol
optimizer:
  name: lbfgs
  memory: 20
schedule:
  name: constant
objective:
  name: balanced
M: 8
alpha: null
alpha_source: null
iterations: 12
restarts: 2
stop:
  error: null
  evals: null
  seconds: 200.0
  patience: null
seed: 0
test_seed: 0
M_test: 6
eval_every: null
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
