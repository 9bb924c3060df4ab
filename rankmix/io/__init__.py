"""Files: readers, writers and saved results. Nothing here imports JAX."""
