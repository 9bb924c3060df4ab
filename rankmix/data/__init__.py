"""Rankings, readers, writers and the bundled data sets. Nothing here imports JAX."""
