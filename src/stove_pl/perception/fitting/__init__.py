"""The tracker `fit`, which aligns a layered rendering of all objects with each frame."""
