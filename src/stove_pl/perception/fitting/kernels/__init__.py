"""The tracker that fits the picture, for one clip and one frame at a time. Lengths are in pixels.

`picture` draws objects as `models/observation/layers.py` does, `objects` fits one of them, `repairs` mends what stays
unexplained, and `frames` takes a clip's objects from one frame to the next. There is no torch version.
"""
