"""From pixels to detections: the first survey, the background, and the detectors."""
