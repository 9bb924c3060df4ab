"""The algorithms, in a folder for each method."""
