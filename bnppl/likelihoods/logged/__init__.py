"""Any other kind of local model, with some columns replaced by their logarithms."""
