"""Whether known groups of judges rank differently, and which items they differ on."""
