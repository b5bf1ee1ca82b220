# Gauss–Newton with Levenberg–Marquardt damping, on a kept sample that is refined when it misleads.
name: gauss_newton
