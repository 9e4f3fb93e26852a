"""Text and files that describe a model."""
