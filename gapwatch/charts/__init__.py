"""What the live page and the report share: one document, its scripts, and the data they draw."""
