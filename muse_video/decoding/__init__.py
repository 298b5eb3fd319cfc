"""FFmpeg's decoder, the tap, shadow decoders and trial decodes."""
