"""Stage 5 of reading: the answers to a chosen question, with a module for each layout."""
