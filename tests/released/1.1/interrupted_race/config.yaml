format_version: 1
experiment: best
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
  name: quadrature
optimizer:
  name: auto
  memory: 60
schedule:
  name: constant
objective:
  name: balanced
M: 20
alpha: null
alpha_source: null
iterations: 12
restarts: 3
stop:
  error: null
  evals: null
  seconds: 200.0
  patience: null
seed: 0
test_seed: 0
M_test: 8
M_validation: null
eval_every: 4
limit: null
engine: auto
threads: null
plots: false
system:
  name: voxels
  units:
    time: s
    control: Hz
    of:
      z: mm
      gz: mT/m
  parameters:
    z:
      uniform: [-1, 1]
  controls:
    ux:
      guess: 200
    uy: {}
    gz:
      guess: 2
      frozen: true
  gradients:
    z: gz
  duration: 0.001
  steps: 10
  hamiltonian: "2*pi*(42.577*gz*z*Jz(1/2) + real(b1*(ux + 1j*uy))*Ix + imag(b1*(ux + 1j*uy))*Iy)"
  goals:
    tipped:
      initial: Iz
      maximize: Mxy
      weight: 2
    mixed:
      initial: [1, 0]
      target: "diag([0.7, 0.3])"
  maps:
    b1: inputs/map0.npy
    voxel_i: inputs/map1.npy
    voxel_j: inputs/map2.npy
