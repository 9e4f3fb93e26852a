"""Birth-death processes in closed form where a capacity, a population or a threshold is a symbol."""
