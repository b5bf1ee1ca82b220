"""What starting a sweep and resuming one share: its values, its launcher and its report."""
