# @package _global_
# The paper's claim that every batch size from 1 to 32 converges.
defaults:
  - override /system: two_level
  - override /optimizer: sgd

alpha: 500
iterations: 200
eval_every: 2
hydra:
  sweeper:
    params:
      M: "1,2,4,8,16,32"
      seed: range(16)
