"""Stage 2 of reading: a module for each file format, which gives a table or a ballot file's answers."""
