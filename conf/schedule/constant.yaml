# The same alpha throughout.
name: constant
