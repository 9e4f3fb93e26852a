"""Users' functions: how they are called, tabulated, frozen and traced."""
