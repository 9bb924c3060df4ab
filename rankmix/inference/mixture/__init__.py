"""What EM, SEM-Gibbs and the posterior share: the problem, its scoring, labels, prediction and completion."""
