import re

from hypothesis import given
from hypothesis import strategies as st

from muse_video.inputs.file_bytes import FileBytes

WANTED = b"\0\0\0\x10mfhd"
NEAR_A_WINDOWS_EDGE = st.one_of(st.integers(2030, 2060), st.integers(10220, 10250))


@given(st.lists(NEAR_A_WINDOWS_EDGE), st.integers(0, 9), st.integers(10230, 20000))
def test_a_search_finds_each_match_once_also_among_zeros(places, start, end):
    data = bytearray(20000)
    for at in places:
        data[at : at + len(WANTED)] = WANTED
    right = [at for at in sorted(set(places)) if data.startswith(WANTED, at, end)]
    file = FileBytes.of(bytes(data))
    assert list(file.find_all(WANTED, start, end)) == right
    assert list(file.matches(re.compile(WANTED), start, end)) == right
