# Gauss rules, which the search refines axis by axis. The first has at least M nodes.
name: quadrature
