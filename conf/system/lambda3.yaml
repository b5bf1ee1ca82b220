# Gather a three-level Λ system into its upper level; energies and drive are 20% off either way.
parameters:
  omega: {uniform: [0.8, 1.2]}
  epsilon: {uniform: [0.8, 1.2]}
controls:
  u1: {guess: sin(t)}
  u2: {guess: sin(t)}
duration: 2
steps: 200
hamiltonian:
  - [1.5*omega, 0, epsilon*u2]
  - [0, omega, epsilon*u1]
  - [epsilon*u2, epsilon*u1, 0]
initial: [1, 1, 1]
target: [0, 0, 1]
fidelity: overlap
tuned_alpha: {sgd: 100, momentum: 100, adam: 0.05}
