"""How noisy detections are, judged from their own tracks."""

# Fourth differences cancel smooth motion and have 70 times the noise's variance. Their median size passes over
# collisions, and for a Gaussian it is 0.6745 deviations. So it is this many deviations of the noise:
MEDIAN_FOURTH_DIFFERENCE = 0.6745 * 70**0.5
