"""The simulated plant at work: through an engine and onto the page, or into Kafka."""
