"""Upgrading the content of a checkpoint, ours or Lightning's, one format at a time.

These functions know names and shapes as they were stored, and import none of today's models.
"""

import json
from itertools import accumulate
from typing import Any

import torch
from torch import Tensor

CHECKPOINT_FORMAT = 4
LIGHTNING_KEY = "pytorch-lightning_version"
Content = dict[str, Any]
Weights = dict[str, Tensor]

RENAMED = {  # in format 4, each by a weight that tells the built-in part from a user's
    "tracker.layering": ("tracker.price", "tracker.birth_penalty"),
    "tracker.turns": ("tracker.drawing.pictures", "tracker.drawing.templates"),
    "dynamics.partners": ("dynamics.questions", "dynamics.nodes"),
}
# A weight of each built-in tracker, and the parts that were stored with it although it uses none of them.
DETECTOR = ("detector.", "supair.", "pixel_phase.")
UNUSED = {
    "tracker.layering": DETECTOR,
    "tracker.turns": (*DETECTOR, "sprite."),
    "tracker.steady": (*DETECTOR, "sprite."),
}
CLUSTERS, ALIKE = 12, 0.25  # the rows of a table of kinds, and the distance between the traits of one kind


def upgrade_checkpoint(content: Content) -> Content:
    """Give the content in today's format. One of today's, or one without a model's settings, is returned as it is."""
    if not 0 < (version := content.get("format", 0)) < CHECKPOINT_FORMAT:
        return content
    content, prefix = dict(content), "model." * (LIGHTNING_KEY in content)
    stored = content["state_dict"]
    weights = {name.removeprefix(prefix): value for name, value in stored.items() if name.startswith(prefix)}
    for upgrade in (_to_2, _to_3, _to_4)[version - 1 :]:
        upgrade(content, weights)
    others = {name: value for name, value in stored.items() if not name.startswith(prefix)}
    upgraded = {f"{prefix}{name}": value for name, value in weights.items()}
    return content | {"format": CHECKPOINT_FORMAT, "state_dict": upgraded | others}


def rename_weights(weights: Weights) -> None:
    for mark, (old, new) in RENAMED.items():
        if mark in weights and old in weights:
            weights[new] = weights.pop(old)


def _to_2(content: Content, weights: Weights) -> None:
    """Count the stages that are done by the step, since none could end early, and add buffers that do nothing."""
    config = content["config"]
    ends = accumulate(config[name]["steps"] for name in config["stages"])
    content["stages_done"] = sum(end <= content["step"] for end in ends)
    weights["backdrop.front"] = torch.zeros_like(weights["backdrop.image"][0])
    if "conservation.imposed" in weights:
        weights["pixel_phase.amplitudes"] = torch.zeros(24, 2)
    for part in _pair_dynamics(weights):
        weights[f"{part}scene_radius"], weights[f"{part}drag"] = weights.pop(f"{part}spread"), torch.ones(())


def _to_3(content: Content, weights: Weights) -> None:
    content["recording"], content["data_digest"] = content.pop("framing", None), None


def _to_4(content: Content, weights: Weights) -> None:
    """Keep only the parts that the model uses, one table of kinds, and a list of the terms that act."""
    spec = content["spec"] = dict(content["spec"])
    spec["template"] = spec.pop("picture", 0)
    unused = tuple(part for mark, parts in UNUSED.items() if mark in weights for part in parts)
    for name in [name for name in weights if name.startswith(unused)]:
        del weights[name]
    traits = torch.zeros(0, 1 + spec["channels"] + spec.get("shape_code", 0))
    for part in _pair_dynamics(weights):
        traits = _upgrade_pair_dynamics(weights, part, spec, traits)
    if "conservation.imposed" in weights and not spec.get("kinds"):
        rows = torch.arange(CLUSTERS).clamp(max=len(traits) - 1)
        weights["clusters.traits"] = traits[rows] if len(traits) else traits.new_zeros(CLUSTERS, traits.shape[1])
        weights["clusters.count"] = torch.tensor(len(traits))
    rename_weights(weights)


def _pair_dynamics(weights: Weights) -> list[str]:
    return [part for part in ("dynamics.", "proposal.") if f"{part}contacts.wall_shift" in weights]


def _upgrade_pair_dynamics(weights: Weights, part: str, spec: Content, traits: Tensor) -> Tensor:
    """Merge its two tables of kinds, for passing and for the laws, and give the traits (K, F) of the result."""
    text = weights.pop(f"{part}named.text", None)
    laws = {} if text is None else json.loads(text.numpy().tobytes())
    of_laws = torch.tensor([kind for kind in laws.get("traits", []) if kind]).view(-1, traits.shape[1])
    relative = weights.pop(f"{part}kinds.traits", traits.new_zeros(CLUSTERS, traits.shape[1]))
    passes = weights.pop(f"{part}kinds.passes", torch.zeros(CLUSTERS, CLUSTERS, dtype=torch.bool))
    of_passing = relative + torch.cat([weights[f"{part}unit"].log().view(1), weights[f"{part}appearance"]])
    if "tracker.turns" in weights:
        traits = _template_traits(weights["tracker.drawing.pictures"], 2 / max(spec["height"], spec["width"]))
    elif not len(traits):
        traits = _merged(of_laws, of_passing.unique_consecutive(dim=0)[: CLUSTERS * bool(relative.any())])

    nearest = torch.cdist(traits, of_passing).argmin(1)
    room = max(CLUSTERS, spec.get("kinds", 0))
    weights[f"{part}passes"] = torch.zeros(room, room, dtype=torch.bool)
    weights[f"{part}passes"][: len(traits), : len(traits)] = passes[nearest][:, nearest]
    tied = torch.cdist(traits, of_laws).argmin(1).tolist() if len(of_laws) > 1 else [0]
    tied += [kind for kind in range(len(of_laws)) if kind not in tied]  # those that no template looks like

    # A part that did not act had a strength of 0.
    strength = weights[f"{part}contacts.strength"]
    acts = weights[f"{part}acceleration"], weights.pop(f"{part}drag"), *strength
    learned = [name for name, value in zip(("forces", "drag", "collisions", "walls"), acts, strict=True) if value]
    weights[f"{part}contacts.strength"] = strength.where(strength != 0, 1.0)
    upgraded = json.dumps(_upgraded_laws(laws) | {"tied": tied, "learned": learned})
    weights[f"{part}_extra_state"] = torch.frombuffer(bytearray(upgraded.encode()), dtype=torch.uint8).clone()
    for name in [name for name in weights if name.startswith(f"{part}control.")]:
        weights[name.replace("control.", "control.network.")] = weights.pop(name)
    return traits


def _merged(of_laws: Tensor, of_passing: Tensor) -> Tensor:
    """Give the laws' kinds, and the others that are like none of those. A single one may be the mean of all objects."""
    if len(of_laws) < 2 and len(of_passing):
        return of_passing
    is_new = (torch.cdist(of_passing, of_laws) > ALIKE).all(1)
    return torch.cat([of_laws, of_passing[is_new]])[:CLUSTERS]


def _template_traits(templates: Tensor, pixel: float) -> Tensor:
    area = templates[:, -1:].sum((2, 3))
    colour = (templates[:, :-1] * templates[:, -1:]).sum((2, 3)) / area
    return torch.cat([(pixel * (area / torch.pi).sqrt()).log(), colour], dim=1)


def _upgraded_laws(laws: Content) -> Content:
    old = laws.get("findings", {})
    same = "unnamed", "fastest", "covariance", "errors", "horizon", "speeds"
    findings = {name: old[name] for name in same if name in old}
    findings |= {"has_impulses": old.get("kicks", False), "effects": old.get("kicks_by_law", [])}
    findings["measured"] = json.loads(old.get("measured", "{}")).get("laws", [])
    kept = {name: laws[name] for name in ("laws", "radius", "rest", "memory", "misfit") if name in laws}
    return kept | {"searched": "unnamed" in old, "findings": findings}
