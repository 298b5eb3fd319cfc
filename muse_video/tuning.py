"""The fitted constants of `auto` and of the garbage detector. benchmarks/tune.py refits them."""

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

    rim_power: float = 3  # how sharply a mismatch on received samples counts against a hypothesis
    rim_reach: float = 16  # cells into the hole at which that power has halved
    rim_noise: float = 0.5
    sides_power: float = 0.7  # the same for a disagreement between the past and the future
    sides_noise: float = 1.0
    strain_power: float = 0.2  # and for motion that bends things
    strain_noise: float = 0.003
    speed_noise: float = 0.5  # for a B picture's motion that is faster than expected
    vector_speed_noise: float = 0.1  # the same for its backward vectors
    vector_reach: float = 1.5  # times their own span, over which those are taken to hold

    damping: float = 0.6  # of motion between two concealed pictures
    jolt: float = 10  # the rise in speed across a lost picture at which its motion is halved
    motion_fade: float = 0.1  # of a correction at the rim, each time the distance doubles
    residual_fade: float = 0.25  # the same for what motion leaves unexplained there
    detail_doubt: float = 1.0  # the disagreement in motion at which half the finest detail is left

    # The frames in which motion fades, where nothing checks it. steadiness.py has the formulas.
    steady_lifetime: float = 0.4  # for motion that changed by its own size in one frame
    loose_lifetime: float = 2  # the most, for things that move on their own
    rigid_lifetime: float = 1  # what is added to that, where half the motion is the camera's
    confirmed_lifetime: float = 3  # for motion that changed by its own size across an outage


@dataclass
class Garbage:
    """The weights of the evidence for garbage, a logarithm of odds, fitted to H.264 bit errors."""

    seam: float = 1.3  # for each block's seams
    intact: float = 0.03  # against garbage, for each block
    row_break: float = 0.11  # for a first row that fits worse than the one above
    no_row_break: float = 0.08
    length: float = 0.7  # long runs of garbage are rarer than short ones
    ordinary_seam: float = 0.5  # a lower one is no evidence
    usual: float = 2.0  # against garbage, for the seams that intact pictures of this video have


BLENDING, GARBAGE = Blending(), Garbage()
