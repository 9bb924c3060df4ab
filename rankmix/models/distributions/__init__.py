"""Families at fixed parameters, as NumPyro distributions."""

from rankmix.models.distributions.numpyro_import import import_numpyro

import_numpyro()
