# A 180 degree rotation about x, over 25 kHz.
units: {time: s, control: Hz, of: {offset: Hz}}
parameters:
  offset: {uniform: [-12.5e3, 12.5e3]}
  b1: {uniform: [0.95, 1.05]}
controls: {ux: {guess: 0}, uy: {guess: 2000}}
channels: {rf: {x: ux, y: uy, max: 15e3}}
duration: 200e-6
steps: 100
hamiltonian: 2*pi*(offset*Iz + b1*(ux*Ix + uy*Iy))
gate: X
