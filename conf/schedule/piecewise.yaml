# Equal pieces of the run; each multiplies alpha by the factor.
name: piecewise
pieces: 4
factor: 0.5
