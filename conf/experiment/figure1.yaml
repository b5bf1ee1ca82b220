# @package _global_
# The paper's figure 1: the 5 × 5 grid against M = 1 and M = 4 on two_level.
# The grid ignores M and the seed, so all of its runs are alike.
defaults:
  - override /system: two_level
  - override /optimizer: sgd

alpha: 500
iterations: 600
stop: {evals: 2000}
eval_every: 1
hydra:
  sweeper:
    params:
      sampler: grid,monte_carlo
      M: "1,4"
      seed: range(16)
