"""A result as HTML: one page to send to a colleague, and what a notebook shows."""
