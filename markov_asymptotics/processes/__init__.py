"""The processes that users describe: they check input, keep labels and events, and choose a solver."""
