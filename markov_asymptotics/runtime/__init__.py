"""What the running program shares: locks, threads, compiled kernels, time, memory and the progress bar."""
