"""`groups_by`: mixture weights that depend on the judges' covariates, by a multinomial logit."""
