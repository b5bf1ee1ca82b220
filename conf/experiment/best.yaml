# @package _global_
# The best pulse that can be had in a few minutes, for any system.
defaults:
  - override /sampler: sobol
  - override /optimizer: lbfgs
  - override /objective: balanced

restarts: 64
iterations: 10000
stop:
  seconds: 200
