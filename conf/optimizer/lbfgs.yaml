# L-BFGS-B on a fixed sample, which grows when it is overfitted.
name: lbfgs
memory: 20
