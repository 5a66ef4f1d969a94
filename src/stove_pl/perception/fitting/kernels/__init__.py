"""The kernels of the tracker `fit`, for one clip and one frame at a time. Lengths are in pixels.

`rendering` draws objects as `perception/compositing.py` does, `alignment` fits one of them, `births` adds those that
are missing, and `lifecycle` takes a clip's objects from one frame to the next. There is no torch version.
"""
