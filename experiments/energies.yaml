# Billiards in which each sequence's speeds are multiplied by a factor from 0.5 to 2.
data:
  scene: {name: billiards, speed_range: 2.0}
  linear_bound: 0.8
dynamics: {steps: 360, full_frames: 50000}
