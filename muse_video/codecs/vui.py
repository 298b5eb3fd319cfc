"""The start of the video usability information, which H.264 and HEVC code alike."""

from muse_video.codecs.bits import Reader

_EXTENDED_SAR = 255


def skip_picture_description(bits: Reader) -> None:
    """Read from aspect_ratio_info_present_flag to the chroma sample locations."""
    if bits.flag() and bits.u(8) == _EXTENDED_SAR:  # aspect_ratio_idc
        bits.u(32)  # sar_width, sar_height
    if bits.flag():  # overscan_info_present_flag
        bits.flag()
    if bits.flag():  # video_signal_type_present_flag
        bits.u(4)  # video_format, video_full_range_flag
        if bits.flag():  # colour_description_present_flag
            bits.u(24)
    if bits.flag():  # chroma_loc_info_present_flag
        bits.ue(5)
        bits.ue(5)
