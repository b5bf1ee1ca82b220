# L-BFGS or Gauss–Newton, whichever gains faster. Its starts race side by side.
name: auto
memory: 60
