# @package _global_
# The paper's figure 2: the 5 × 5 grid against M = 1 and M = 4 on lambda3.
# The grid ignores M and the seed, so all of its runs are alike.
defaults:
  - override /system: lambda3
  - override /optimizer: sgd

alpha: 100
iterations: 2000
stop: {evals: 20000}
eval_every: 10
hydra:
  sweeper:
    params:
      sampler: grid,monte_carlo
      M: "1,4"
      seed: range(16)
