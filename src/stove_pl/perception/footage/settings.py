"""Every threshold of the tracking in footage. docs/results.md says which of them matter.

Pixels are those of the frames that are tracked, and grey levels run to 255. A cost is a negative log-likelihood.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Settings:
    """These are the thresholds, in the order of the steps that use them."""

    # The camera and the background
    samples: int = 32  # frames whose median is the background; more would cost time and change little
    edge: float = 2.0  # grey levels a pixel; a gentler slope is noise, and cannot tell where the camera points
    quorum: int = 5  # of the frame's 16 blocks must agree that the camera moved; an object spans fewer
    gain: float = 0.15  # the share by which a warp or an angle must lower a misfit, since any parameter lowers it a bit
    pan: float = 0.25  # of the frame; a camera that moves further shares no background among its frames

    # Blobs
    faintest: float = 10.0  # grey levels; compression alone makes smaller differences
    noise: float = 4.0  # times a frame's median difference is added to that, for a grainy or flickering video
    smallest: float = 1.1  # pixels of radius; a smaller blob is a speck of noise
    slender: float = 4.0  # the ratio of two lengths beyond which a blob is a string, or a crowd, and not one object
    blobs: int = 32  # are kept in a frame beside the clear ones, which bounds the time that association takes

    # Association
    reward: float = 6.0  # the cost that a perfect blob is worth; it pays for a bounce, and a poor one does not
    birth: float = 8.0  # the cost of starting a path, and so the most that a link may cost
    skipped: int = 2  # frames that a path may miss; longer gaps are joined by appearance alone
    jitter: float = 0.3  # radii by which a blob's centre wavers, as its outline changes
    agility: float = 0.3  # the share by which a velocity may change in a frame, as in a fast swing
    size_change: float = 0.2  # the share by which a radius may, through blur or a touching shadow
    colour_change: float = 0.3  # the share of its contrast by which a colour may, through blur or light
    unlike: float = 2.7  # the cost of appearance beyond which two paths show different objects
    patience: int = 30  # frames over which a gap is bridged, and the camera's motion is judged

    # Evidence
    vague: float = 0.3  # the quality of blobs below which a path is an arm, a string or a flicker
    flaw: float = 0.2  # what a blob's quality may fall short of 1, for it to be an object beyond doubt
    weakest: float = 0.25  # the share of the best path's evidence that any other needs
    shade: float = 0.5  # the share of the light that a shadow leaves, and of an object's contrast that a reflection has
    in_step: float = 0.35  # the share of a shadow's motion that its object's may leave unexplained

    # Templates
    outline: float = 0.35  # the share of an object's contrast, and of its thickness, at which its template ends
    seen: float = 0.35  # the match, and the share in view, by which a partly occluded object is still aligned
    misfit: float = 0.3  # what a match may fall short of 1, for the template to vouch for an object
    close: float = 0.1  # and for it to be that very object, or its twin
    search: float = 1.5  # radii and steps around the expected place, within which a lost template is sought
    stands_out: float = 0.35  # the share of its contrast by which an object differs from what is behind or around it

    @property
    def clear(self) -> float:
        """Give the quality from which a blob is an object beyond doubt."""
        return 1 - self.flaw

    @property
    def fair(self) -> float:
        """Give the quality halfway from a vague blob's to a clear one's."""
        return (self.vague + self.clear) / 2

    @property
    def sure(self) -> float:
        """Give the match from which a template vouches for an object."""
        return 1 - self.misfit

    @property
    def alike(self) -> float:
        """Give the match from which an object is the template's own, or its twin."""
        return 1 - self.close


DEFAULTS = Settings()
