"""Algorithms that consume the posterior: optimisation, empirical Bayes, the search, and draws."""
