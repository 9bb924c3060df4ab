"""Stage 3 of reading: the questions that a table could hold, and how sure each is."""
