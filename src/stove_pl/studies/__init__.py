"""What is done with trained models, and with many runs: scores, predictions, seeds, sweeps and comparisons."""
