# Three balls with a spring between each pair, in 48 × 48 grey pixels.
data: {scene: tethered, train: 500}
