"""What is known about the items: `values` holds it, and `given` reads the forms in which users give it."""

from rankmix.data.item_covariates.values import FIRST, ItemCovariates, RowValues

__all__ = ["FIRST", "ItemCovariates", "RowValues"]
