"""Find the columns that hold pairs or choices."""
