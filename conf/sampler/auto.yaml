# quadrature where it suits the ensemble and the optimizer, and otherwise sobol.
name: auto
