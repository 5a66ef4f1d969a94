imports: [examples/magnetic.py, examples/cyclotron.py]
data: {scene: cyclotron, train: 200}
