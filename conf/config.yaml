defaults:
  - _self_
  - system: two_level
  - sampler: monte_carlo
  - optimizer: sgd
  - schedule: constant
  - objective: mean
  - experiment: null

M: null           # 4; 64 for lbfgs and for objectives that look to the worst members
alpha: null       # the system's tuned rate, or else one derived from its scales
iterations: 2000
restarts: 1
stop:
  error: null
  evals: null
  seconds: null
  patience: null
seed: 0
test_seed: 0
M_test: 300
M_validation: null  # 1,024 or 2,048, unless stop.seconds allows fewer
eval_every: null  # often at first, then seldom enough to stay cheap
init: null
peak: null
input_format: null
columns: null
negate_phase: false
event: null
array: null
full_scale: null
sample_rate: null
limit: null
engine: auto
threads: null     # all usable cores
output: null      # a new folder under outputs/
plots: true
