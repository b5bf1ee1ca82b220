# @package _global_
# The paper's figure 6: the pulses that SGD and Adam find for spin6d.
defaults:
  - override /system: spin6d

M: 4
iterations: 2000
hydra:
  sweeper:
    params:
      optimizer: sgd,adam
