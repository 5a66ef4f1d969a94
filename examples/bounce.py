"""Write bounce.mp4: a ball that is thrown, falls and bounces, for the tutorial."""

import av
from PIL import Image, ImageDraw

WIDTH, HEIGHT, FLOOR, RADIUS = 320, 220, 200, 9  # pixels
GRAVITY, RESTITUTION = 0.9, 0.8  # pixels per frame², and the share of its speed that a bounce leaves
FINE = 4  # it is drawn so many times as large, for smooth edges
SUBSTEPS = 100

x, y, vx, vy = 20.0, 60.0, 3.0, -6.0
with av.open("bounce.mp4", "w") as movie:
    stream = movie.add_stream("h264", rate=30, width=WIDTH, height=HEIGHT)
    for _ in range(90):
        picture = Image.new("RGB", (FINE * WIDTH, FINE * HEIGHT), "gainsboro")
        pen = ImageDraw.Draw(picture)
        pen.rectangle([0, FINE * FLOOR, FINE * WIDTH, FINE * HEIGHT], "tan")
        pen.ellipse([FINE * edge for edge in (x - RADIUS, y - RADIUS, x + RADIUS, y + RADIUS)], "firebrick")
        movie.mux(stream.encode(av.VideoFrame.from_image(picture.reduce(FINE))))
        for _ in range(SUBSTEPS):
            x, y, vy = x + vx / SUBSTEPS, y + vy / SUBSTEPS, vy + GRAVITY / SUBSTEPS
            if y > FLOOR - RADIUS and vy > 0:
                vy *= -RESTITUTION
    movie.mux(stream.encode())
