# A ball that swings on a rod, with a little friction, in 48 × 48 grey pixels.
data: {scene: pendulum, train: 300}
