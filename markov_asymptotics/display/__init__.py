"""How numbers, formulas and results are shown."""
