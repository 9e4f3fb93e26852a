"""From a table to a path or a customer log."""
