# spin6d with the sign of omega2 as the paper prints it.
parameters:
  epsilon1: {uniform: [0.9, 1.1]}
  epsilon2: {uniform: [0.9, 1.1]}
  omega1: {uniform: [0, 1]}
  omega2: {uniform: [0, 1]}
  xi_a: {uniform: [0.75, 1.25]}
  ratio: {uniform: [0.7, 0.9]}
definitions:
  a: epsilon1*u1
  b: epsilon2*u2
  J: 1
  xi_c: ratio*xi_a
  eta: sqrt((xi_a**2 - xi_c**2)/(J**2 + xi_c**2))
controls:
  u1: {guess: sin(t)}
  u2: {guess: sin(t)}
duration: 5
steps: 200
generator:
  - [0, -a, b, 0, 0, 0]
  - [a, -xi_a, omega1, -J, -xi_c, 0]
  - [-b, -omega1, -xi_a, -xi_c, J, 0]
  - [0, J, -xi_c, -xi_a, omega2, -b]
  - [0, -xi_c, -J, -omega2, -xi_a, a]
  - [0, 0, 0, b, -a, 0]
initial: [1, 0, 0, 0, 0, 0]
target: [0, 0, 0, 0, 0, 1]
fidelity: projection
best_fidelity: sqrt(1 + eta**2) - eta
tuned_alpha: {sgd: 10, momentum: 10, adam: 0.01}
