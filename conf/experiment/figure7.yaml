# @package _global_
# The paper's figure 7: the two pulses for two_level at which it shows the members' gradients.
defaults:
  - override /system: two_level
  - override /optimizer: sgd

M: 4
alpha: 500
hydra:
  sweeper:
    params:
      iterations: "1,500"
