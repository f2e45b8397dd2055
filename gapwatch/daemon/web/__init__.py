"""The read-only HTTP side of a worker: metrics, probes, the page and its API."""
