"""What the pulse must do. Each kind of goal is one file."""
