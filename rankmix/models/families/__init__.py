"""The built-in families, in a file each."""
