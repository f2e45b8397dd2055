"""Trained networks: their files, and how to run them without torch. One network a file."""
