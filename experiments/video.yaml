# Your own clips, from `stove import`: pass --data.path=CLIPS.npz. Background, objects and sizes are estimated.
sharpen: {steps: 2000, full_frames: 50000}
dynamics:
  steps: 500
  full_frames: 50000
  batch_size: 128
  horizons: [[3, 2], [6, 4], [8, 6]]  # detections in real video are noisier, so the filter gets more frames
