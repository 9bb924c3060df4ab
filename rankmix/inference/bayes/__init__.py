"""rankmix.sample_posterior: priors, the Gibbs sampler and the posterior. Begin with `gibbs.py`."""
