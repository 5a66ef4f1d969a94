# Billiards on a table with five slanted walls and a round obstacle, in 48 × 48 grey pixels.
data: {scene: table, train: 500}
