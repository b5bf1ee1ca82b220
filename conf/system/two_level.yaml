# Invert a two-level system whose splitting and drive are each 20% off either way.
parameters:
  omega: {uniform: [0.8, 1.2]}
  epsilon: {uniform: [0.8, 1.2]}
controls:
  u1: {guess: sin(t)}
  u2: {guess: sin(t)}
duration: 2
steps: 200
hamiltonian: (epsilon*(u1*X - u2*Y) - omega*Z)/2
initial: [1, 0]
target: [0, 1]
fidelity: overlap
tuned_alpha: {sgd: 500, momentum: 500, adam: 0.05}
