"""How sure a mixture is: standard errors, intervals of ranks, and the tables that show them."""
