format_version: 1
plots: false
swept:
  optimizer: [adam, gauss_newton, auto]
