# M new points of a scrambled Sobol sequence at every iteration.
name: sobol
