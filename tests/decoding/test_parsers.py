"""Every parser of bytes, on arbitrary and on mutated input."""

import io
from fractions import Fraction

import pytest
from hypothesis import given
from hypothesis import strategies as st

from muse_video.decoding import transport, units
from muse_video.decoding.bits import START_CODE
from muse_video.decoding.codecs import PARSED
from muse_video.decoding.coded import Chunk
from muse_video.media.transport import programme_of
from tests import streams

EDITS = st.lists(st.tuples(st.floats(0, 1), st.integers(0, 30), st.binary(max_size=8)), max_size=12)


def mutated(data, edits):
    data = bytearray(data)
    for place, length, replacement in edits:
        at = int(place * len(data))
        data[at : at + length] = replacement
    return bytes(data)


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder, frames = tmp_path_factory.mktemp("parsers"), streams.scene(14, size=(96, 64))
    flat = [tuple(plane // 64 for plane in planes) for planes in frames]  # so headers dominate
    names = {"h264": "h264", "hevc": "hevc", "m2v": "mpeg2", "ts": "h264"}
    paths = (
        streams.write(folder / f"a.{end}", flat, streams.CODECS[c]) for end, c in names.items()
    )
    return dict(zip([*PARSED, "ts"], (path.read_bytes() for path in paths), strict=True))


@pytest.mark.parametrize("codec", PARSED)
@given(edits=EDITS, noise=st.lists(st.binary(max_size=40), max_size=8))
def test_syntax_readers_give_a_bounded_number_of_whole_pictures(files, codec, edits, noise):
    data = mutated(files[codec], edits) + START_CODE + START_CODE.join(noise)
    pictures = list(PARSED[codec](units.split([Chunk(data)]), Fraction(1, 25)))
    assert len(pictures) <= 18 * data.count(START_CODE)
    assert all(picture.slices or picture.missing for picture in pictures)


@given(edits=EDITS, noise=st.binary(max_size=600))
def test_the_transport_reader_invents_no_bytes(files, edits, noise):
    data = mutated(files["ts"], edits) + noise
    chunks = list(transport.read_chunks(io.BytesIO(data), 256))
    assert sum(len(chunk.data) for chunk in chunks) < len(data)
    assert 256 in (programme_of(io.BytesIO(data), 256) or [256])


@given(st.lists(st.binary(min_size=1).filter(lambda unit: 0 not in unit)), st.integers(1, 9))
def test_units_are_found_wherever_chunks_end(sent, size):
    data = b"".join(START_CODE + unit for unit in sent)
    chunks = [Chunk(data[at : at + size]) for at in range(0, len(data), size)]
    assert [unit.data for unit in units.split(chunks)] == sent


@given(st.binary(), st.integers(1, 4), st.sampled_from(["h264", "hevc"]))
def test_sized_units_and_configurations_stay_within_their_input(data, length_size, codec):
    assert all(unit.data in data for unit in units.split_sized(data, length_size, None))
    size, parameter_sets = units.read_configuration(codec, b"\1" + data)
    assert 0 <= size <= 4
    assert all(unit in data for unit in parameter_sets)
