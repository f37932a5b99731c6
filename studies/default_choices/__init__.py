"""How often the adjacencies that the defaults are sure of are true."""
