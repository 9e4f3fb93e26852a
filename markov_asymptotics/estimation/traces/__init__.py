"""How a sample path is stored and integrated: a file for each shape of path."""
