parameters:
  g: {uniform: [0.5, 1]}
controls:
  x: {guess: 1}
  y: {guess: t}
channels:
  drive: {x: x, y: y, max: 1, phase_only: true}
duration: 1
steps: 4
generator: -1j*(g*expect(Z)*Z + x*X + y*Y)
initial: [1, 0]
target: [0, -1j]
fidelity: projection
