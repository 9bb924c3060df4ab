"""Files: reading, writing and saved results. `reading` has the map of its stages. Nothing imports JAX."""
