"""Users' text and files, as models, logs and values."""
