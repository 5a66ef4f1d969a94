# Your own clips, from `stove import`: pass --data.path=CLIPS.npz. Background, objects and sizes are estimated.
sharpen:
  steps: 4000
dynamics:
  steps: 800
  horizons: [[3, 2], [6, 4], [8, 10]]  # detections in real video are noisier, so the filter gets more frames
