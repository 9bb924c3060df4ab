"""What people mean by the text in a cell or a heading."""
