"""Power allocation over fixed precoders."""
