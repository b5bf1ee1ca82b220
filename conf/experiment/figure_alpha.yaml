# @package _global_
# The paper's claim that Adam is less sensitive to the learning rate than SGD.
defaults:
  - override /system: spin3d

M: 4
iterations: 500
eval_every: 500
limit: 20  # far above any good pulse; it keeps the runs with a hopeless rate cheap
hydra:
  sweeper:
    params:
      optimizer: sgd,adam
      alpha: "0.001,0.003,0.01,0.03,0.1,0.3,1,3,10,30,100,300"
      seed: range(16)
