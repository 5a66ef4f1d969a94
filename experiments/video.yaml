# Your own clips, from `stove import`: pass --data.path=CLIPS.npz. Background, objects and sizes are estimated.
extends: hiding
sharpen: {steps: 2000, full_frames: 50000}  # for the settings that need the tracker `link`
