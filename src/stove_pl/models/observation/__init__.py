"""p(x | z): drawing objects into frames, and scoring frames given objects."""
