"""The kinds of family: what several families have in common."""
