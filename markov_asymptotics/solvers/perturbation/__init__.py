"""First-order changes of any question, on the factors of the unchanged process."""
