# @package _global_
# The paper's figure 3: SGD against Adam on spin3d, each at the system's tuned rate.
defaults:
  - override /system: spin3d

M: 4
iterations: 2000
hydra:
  sweeper:
    params:
      optimizer: sgd,adam
      seed: range(16)
