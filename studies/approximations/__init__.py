"""How far BIC, Laplace and the harmonic mean are from the exact value as rows grow."""
