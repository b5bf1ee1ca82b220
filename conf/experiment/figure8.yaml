# @package _global_
# The paper's figure 8: the two pulses for spin6d at which it shows the members' gradients.
defaults:
  - override /system: spin6d
  - override /optimizer: sgd

M: 4
alpha: 10
hydra:
  sweeper:
    params:
      iterations: "1,500"
