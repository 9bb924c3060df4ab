"""Formulas such as ``"age + region"``, and the model matrices that they describe.

    text  --syntax-->  factors  --expressions-->  values  --factors-->  columns  --formula-->  matrix

The grammar, the choice of full or reduced codings, the contrasts and the transforms are formulaic's. But
formulaic hands each factor to Python's `eval`, and a formula may come from a saved file. So it parses only a
skeleton, in which a placeholder stands for each factor, and `expressions.py` walks the factors' syntax trees.
"""
