"""Read pairs and choices from the columns that were found for them."""
