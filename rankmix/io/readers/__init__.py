"""The steps of reading a file: bytes, a table, its ranking questions, and the rows of one of them."""
