"""What the cells and the headings of a table show about its columns."""
