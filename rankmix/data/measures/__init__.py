"""What is computed from rankings alone."""
