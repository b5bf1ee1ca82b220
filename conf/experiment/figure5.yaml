# @package _global_
# The paper's figure 5: SGD against Adam on spin6d, each at the system's tuned rate.
defaults:
  - override /system: spin6d

M: 4
iterations: 2000
hydra:
  sweeper:
    params:
      optimizer: sgd,adam
      seed: range(16)
