"""The process that the work runs in: its files, signals, memory, ranks and child jobs."""
