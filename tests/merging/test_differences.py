"""The comparison of two copies' bytes, and the pairing of their samples."""

from fractions import Fraction

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from muse_video.codecs.known import codec_named
from muse_video.inputs.source import Source
from muse_video.merging.alignment import Alignment
from muse_video.merging.differences import choices
from muse_video.merging.framing import Framing
from muse_video.merging.index import Index
from muse_video.merging.nal_framing import NalFraming
from muse_video.merging.sample import Envelope, Run, Sample
from muse_video.merging.stretches import Stretches
from muse_video.packet import Packet, Timestamps

BLOCK, BLOCKS = 100, 12
TRUTH = np.random.default_rng(0).bytes(BLOCK * BLOCKS)
losses = st.sets(st.integers(0, BLOCKS - 1))


def received(lost):
    parts = (TRUTH[n * BLOCK :][:BLOCK] for n in range(BLOCKS))
    return Run.joined(Run(gaps=(0,)) if n in lost else Run(part) for n, part in enumerate(parts))


@given(losses, losses)
def test_marked_gaps_are_filled_without_loss_or_invention(own, other):
    found = choices(received(own), received(other), Framing(0))
    data = Run.joined(choice.options[choice.likely] for choice in found).data
    numbers = [TRUTH.index(data[at : at + BLOCK]) // BLOCK for at in range(0, len(data), BLOCK)]
    assert len(set(numbers)) == len(numbers) >= BLOCKS - len(own)
    if all(abs(mine - theirs) > 1 for mine in own for theirs in other):
        assert data == TRUTH


@given(st.binary(max_size=80), st.binary(max_size=80), st.binary(min_size=20, max_size=40))
def test_unmarked_differences_offer_both_copies(one, other, common):
    own, theirs = (common + each.replace(b"\0", b"") + common for each in (one, other))
    found = choices(Run(own), Run(theirs), Framing(0))
    assert Run.joined(choice.options[0] for choice in found).data == own
    assert Run.joined(choice.options[-1] for choice in found).data == theirs


@given(st.sets(st.integers(0, 39), max_size=12), st.sets(st.integers(0, 39), max_size=12))
def test_samples_are_paired_with_themselves(own_lost, other_lost):
    def indexed(lost, offset):
        index, kept = Index(), [n for n in range(40) if n not in lost]
        for n in kept:
            payload = TRUTH[n * 30 :][:30] if n % 4 else b"the same in every fourth one"
            index.add(Sample(Envelope(Timestamps(Fraction(n, 25) + offset)), payload))
        return index, kept

    (own, mine), (other, theirs) = indexed(own_lost, 0), indexed(other_lost, 1000)
    stretches = Stretches(Alignment(own, other, 1 / 25), may_lengthen=False)
    pairs = [
        (mine[each.own.start], theirs[each.compared.start]) for each in stretches if each.compared
    ]
    assert pairs == [(n, n) for n in mine if n in theirs]


def test_pictures_are_not_paired_by_the_ends_of_later_ones_that_they_go_on_with():
    payloads = [np.random.default_rng(n).bytes(1000) for n in range(20)]
    torn = {n: payloads[n][:9] + payloads[n + 1][9:] for n in (9, 10)} | {11: bytes(30)}
    own, other = Index(), Index()
    for n, payload in enumerate(payloads):
        envelope = Envelope(Timestamps(Fraction(n, 25)))
        own.add(Sample(envelope, torn.get(n, payload)))
        other.add(Sample(envelope, payload))
    pairs = Alignment(own, other, 1 / 25).pairs
    assert pairs.tolist() == [[n, n] for n in range(20)]


pieces = st.sampled_from(
    [b"\0\0\1", b"\0", b"\x09\x10", b"\x65\x88", b"\x41\x1a", b"\x67", bytes(9)]
)
datas = st.lists(pieces | st.binary(max_size=6), max_size=12).map(b"".join)


@given(st.lists(st.tuples(datas, st.booleans(), st.booleans()), max_size=6), st.booleans())
def test_any_bytes_are_read_as_samples_and_written_again(clip, damaged, parts, has_lengths):
    with Source(clip if has_lengths else damaged) as source:
        framing = NalFraming(source.video, codec_named("h264"))
    packets = [Packet(0, data, Timestamps(1) if timed else None, gap) for data, timed, gap in parts]
    samples = list(framing.samples(packets))
    as_read = b"".join(packet.data for sample in samples for packet in sample.packets)
    assert as_read.replace(b"\0", b"") == b"".join(p.data for p in packets).replace(b"\0", b"")
    assert all(framing.packets(sample) for sample in samples)
