"""What is refused before work begins, and what the user is warned of."""
