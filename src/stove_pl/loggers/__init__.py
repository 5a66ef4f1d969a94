"""Where metrics go: always to a CSV file, and to Weights & Biases."""
