"""YAML as plain data, with the line of each value for messages."""
