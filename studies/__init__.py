"""Studies and benchmarks. Run one from the checkout: python -m studies.<name>."""
