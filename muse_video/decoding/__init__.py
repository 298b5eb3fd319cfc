"""From packets to pictures with masks, concealed inside the decoding loop."""
