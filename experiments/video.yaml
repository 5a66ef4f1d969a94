# Your own video, or clips from `stove import`: pass it as --data.path. Background, objects and sizes are estimated.
extends: hiding
model: {tracker: auto}  # `fit` for plain discs, and otherwise `match`
sharpen: {steps: 2000, full_frames: 50000}  # for the settings that need the tracker `link`
