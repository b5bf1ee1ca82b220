"""From a system, a pulse and members to fidelities and the gradient. No I/O."""
