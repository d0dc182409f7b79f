"""What every layer may use: array types, threads and memory, progress, checks of arguments."""
