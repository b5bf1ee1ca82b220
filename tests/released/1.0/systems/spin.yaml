units: {time: ms, control: kHz}
parameters:
  offset: {uniform: [-1, 1]}
  b1: {normal: [1, 0.05]}
controls:
  ux: {guess: 1 + sin(t), zero_ends: true, basis: {splines: 6}}
  uy: {guess: 0.3, zero_ends: true, basis: {splines: 6}, filter: {time_constant: 0.02}}
channels:
  rf: {x: ux, y: uy, max: 3}
penalties: {power: 1e-4, slope: 1e-7}
duration: 0.5
steps: 12
hamiltonian: 2*pi*(offset*Iz + b1*(ux*Ix + uy*Iy))
initial: Iz
target: -Iz
