"""The constants of `auto` that benchmarks/tune.py refits."""

from dataclasses import dataclass


@dataclass
class Blending:
    """How `auto` weighs its hypotheses about the motion in a hole."""

    # How likely each source of motion is, before it is checked
    continued: float = 2.2
    still: float = 0.33
    corrected: float = 1.0
    extended: float = 0.35
    next_picture: float = 3.4
    averaged: float = 2.0
    next_corrected: float = 0.7
    backward_vectors: float = 15

    boundary_power: float = 3  # how sharply a mismatch there counts against a hypothesis
    boundary_reach: float = 16  # cells into the hole at which that power has halved
    boundary_noise: float = 0.5
    sides_power: float = 0.7  # the same for a disagreement between the past and the future
    sides_noise: float = 1.0
    strain_power: float = 0.2  # and for motion that bends things
    strain_noise: float = 0.003
    speed_noise: float = 0.5  # for a B picture's motion that is faster than expected
    vector_speed_noise: float = 0.1  # the same for its backward vectors
    vector_reach: float = 1.5  # times their own span, over which those are taken to hold

    damping: float = 0.6  # of motion between two concealed pictures
    jolt: float = 10  # the rise in speed across a lost picture at which its motion is halved
    motion_fade: float = 0.1  # of a correction at the boundary, each time the distance doubles
    residual_fade: float = 0.25  # the same for what motion leaves unexplained there
    detail_doubt: float = 1.0  # the disagreement in motion at which half the finest detail is left

    # The frames in which motion fades, where nothing checks it. steadiness.py has the formulas.
    steady_lifetime: float = 0.4  # for motion that changed by its own size in one frame
    loose_lifetime: float = 2  # the most, for things that move on their own
    rigid_lifetime: float = 1  # what is added to that, where half the motion is the camera's
    confirmed_lifetime: float = 3  # for motion that changed by its own size across an outage


BLENDING = Blending()
