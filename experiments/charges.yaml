# Two positive red balls and two negative blue ones in a box, in 48 × 48 RGB pixels.
data: {scene: charges, train: 500}
