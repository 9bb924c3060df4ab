"""Export to ArviZ, and leave-one-out cross-validation."""
