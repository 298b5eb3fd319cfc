"""The syntax of Matroska and WebM (RFC 9559)."""
