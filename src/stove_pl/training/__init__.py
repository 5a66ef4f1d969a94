"""From a config to a trained model: building it, the run, its folder, and checkpoints."""
