"""The real linear form that every engine runs: its terms, its coordinates and its overlap."""
