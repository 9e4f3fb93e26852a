"""Sample paths. Nothing here uses a solver, so a run is an independent check of the exact answers."""
