"""How the problem is solved."""
