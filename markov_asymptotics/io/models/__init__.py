"""From a file to a chain: each format's reader makes a `Description`."""
