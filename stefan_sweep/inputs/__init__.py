"""What people type and save: keys and their values, YAML, text and columns."""
