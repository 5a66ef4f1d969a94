"""Running W&B sweep files without the W&B service."""
