"""Sweeps over priors: whether a conclusion survives another one."""
