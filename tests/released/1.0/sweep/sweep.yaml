format_version: 1
plots: false
swept:
  optimizer: [momentum, adam, lbfgs]
