# A paddle catches the green boxes that fall, and dodges the red ones. 48 × 48 RGB pixels.
data: {scene: arcade, length: 201}
