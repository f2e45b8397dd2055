"""The running service: every clock and socket is here."""
