"""Probability tables with Dirichlet priors: BDe, BDeu, BDs, BDJ and K2."""
