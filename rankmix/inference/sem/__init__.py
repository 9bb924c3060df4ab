"""SEM-Gibbs, for rows whose exact likelihood is out of reach."""
