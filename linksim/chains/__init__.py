"""From a Design to a running transmitter and receivers."""
