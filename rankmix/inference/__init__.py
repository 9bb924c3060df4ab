"""One module per algorithm, with its result type."""
