# @package _global_
# The best pulse that is worth waiting for, on any system. It ends when more work would not pay.
defaults:
  - override /sampler: auto
  - override /optimizer: auto
  - override /objective: auto

restarts: 512
iterations: 10000
stop:
  seconds: 200
