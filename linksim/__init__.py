"""A link-level simulator for multi-user MIMO rate-splitting."""
