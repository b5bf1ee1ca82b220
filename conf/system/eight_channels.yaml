# Parallel transmit at 7 T: a flip angle of 30 degrees all over a slice of the head, from eight coils
# whose fields are uneven. The maps are synthetic, and the gradients are shaped with the RF.
units: {time: s, control: Hz, of: {x: m, y: m, offset: Hz, gx: mT/m, gy: mT/m}}
maps:
  mask: eight_channels.mat
  x: eight_channels.mat
  y: eight_channels.mat
  offset: eight_channels.mat
  b1: eight_channels.mat
  b2: eight_channels.mat
  b3: eight_channels.mat
  b4: eight_channels.mat
  b5: eight_channels.mat
  b6: eight_channels.mat
  b7: eight_channels.mat
  b8: eight_channels.mat
definitions:
  field: >
    b1*(x1 + 1j*y1) + b2*(x2 + 1j*y2) + b3*(x3 + 1j*y3) + b4*(x4 + 1j*y4)
    + b5*(x5 + 1j*y5) + b6*(x6 + 1j*y6) + b7*(x7 + 1j*y7) + b8*(x8 + 1j*y8)
controls:
  x1: {guess: 30*cos(0*pi/4)}
  y1: {guess: -30*sin(0*pi/4)}
  x2: {guess: 30*cos(1*pi/4)}
  y2: {guess: -30*sin(1*pi/4)}
  x3: {guess: 30*cos(2*pi/4)}
  y3: {guess: -30*sin(2*pi/4)}
  x4: {guess: 30*cos(3*pi/4)}
  y4: {guess: -30*sin(3*pi/4)}
  x5: {guess: 30*cos(4*pi/4)}
  y5: {guess: -30*sin(4*pi/4)}
  x6: {guess: 30*cos(5*pi/4)}
  y6: {guess: -30*sin(5*pi/4)}
  x7: {guess: 30*cos(6*pi/4)}
  y7: {guess: -30*sin(6*pi/4)}
  x8: {guess: 30*cos(7*pi/4)}
  y8: {guess: -30*sin(7*pi/4)}
  gx: {guess: 0.5*cos(2*pi*t/duration), min: -4, max: 4, basis: {splines: 8}}
  gy: {guess: 0.5*sin(2*pi*t/duration), min: -4, max: 4, basis: {splines: 8}}
channels:
  coil1: {x: x1, y: y1, max: 200}
  coil2: {x: x2, y: y2, max: 200}
  coil3: {x: x3, y: y3, max: 200}
  coil4: {x: x4, y: y4, max: 200}
  coil5: {x: x5, y: y5, max: 200}
  coil6: {x: x6, y: y6, max: 200}
  coil7: {x: x7, y: y7, max: 200}
  coil8: {x: x8, y: y8, max: 200}
gradients: {x: gx, y: gy}
duration: 0.8e-3
steps: 25
hamiltonian: 2*pi*((offset + 42577*(gx*x + gy*y))*Iz + real(field)*Ix + imag(field)*Iy)
initial: Iz
require:
  Mz: {near: cos(pi/6), within: 0.009}  # one degree either way
