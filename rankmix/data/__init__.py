"""Rankings, and the bundled data sets. Nothing here imports JAX."""
