# Transfer polarisation between two coupled spins that relax.
parameters:
  epsilon: {uniform: [0.9, 1.1]}
  J: {uniform: [0.5, 1.5]}
  xi: {uniform: [0, 2]}
definitions:
  a: epsilon*u1
  b: epsilon*u2
  eta: xi/J
controls:
  u1: {guess: sin(t)}
  u2: {guess: sin(t)}
duration: 7*pi/6
steps: 200
generator:
  - [0, -a, 0, 0]
  - [a, -xi, -J, 0]
  - [0, J, -xi, -b]
  - [0, 0, b, 0]
initial: [1, 0, 0, 0]
target: [0, 0, 0, 1]
fidelity: projection
best_fidelity: sqrt(1 + eta**2) - eta
tuned_alpha: {sgd: 10, momentum: 10, adam: 0.01}
