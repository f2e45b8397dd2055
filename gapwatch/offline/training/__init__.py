"""Trains networks with torch. One network a file."""

# Each module has a `Recipe` of options, and a function `train`.
TRAINERS = {"autoencoder": "autoencoder", "bilstm": "bilstm", "memory-net": "memory_net"}
