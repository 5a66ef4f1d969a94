"""A change of speed in a model's training video, in words."""

from typing import Any


def change_of_speed(speeds: list[dict[str, Any]]) -> str:
    """`speeds` are an explanation's."""
    several = len({stretch["video"] for stretch in speeds}) > 1

    def place(stretch: dict[str, Any]) -> str:
        video = f" of video {stretch['video']}" * several
        return f"{stretch['speed']:.2g} in frames {stretch['first']} to {stretch['last']}{video}"

    return (
        "The motion changes its speed, as in a video that is partly slow motion. Against these laws its speed is about "
        f"{', '.join(map(place, speeds))}. So no one period or acceleration holds for all of it; train on one part, "
        "with --start and --length, and give the --rate at which that was filmed."
    )
