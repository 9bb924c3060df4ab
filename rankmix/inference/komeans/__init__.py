"""rankmix.komeans: crisp clusters of orders."""
