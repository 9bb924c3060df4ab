"""rankmix.fit: it chooses between EM and SEM-Gibbs, and gives their common result."""
