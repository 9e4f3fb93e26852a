"""Values and rewards written as text, which is parsed and never run."""
