units: {time: s, control: Hz, of: {z: mm, gz: mT/m}}
maps: {mask: mask.npy, b1: b1.npy}
parameters: {z: {uniform: [-1, 1]}}
controls: {ux: {guess: 200}, uy: {}, gz: {guess: 2, frozen: true}}
gradients: {z: gz}
duration: 1e-3
steps: 10
hamiltonian: 2*pi*(42.577*gz*z*Jz(1/2) + real(b1*(ux + 1j*uy))*Ix + imag(b1*(ux + 1j*uy))*Iy)
goals:
  tipped: {initial: Iz, maximize: Mxy, weight: 2}
  mixed: {initial: [1, 0], target: "diag([0.7, 0.3])"}
