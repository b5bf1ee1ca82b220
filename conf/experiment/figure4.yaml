# @package _global_
# The paper's figure 4: the pulses that SGD and Adam find for spin3d.
defaults:
  - override /system: spin3d

M: 4
iterations: 2000
hydra:
  sweeper:
    params:
      optimizer: sgd,adam
