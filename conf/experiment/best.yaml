# @package _global_
# The best pulse that can be had in a few minutes, for any system.
defaults:
  - override /sampler: sobol
  - override /optimizer: lbfgs
  - override /objective: balanced

restarts: 32
iterations: 6400
stop:
  seconds: 200
