"""Rankings with ties: their numbers by distance, and exact draws."""
