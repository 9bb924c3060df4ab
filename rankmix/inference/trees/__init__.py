"""Trees and forests that predict rankings from covariates."""
