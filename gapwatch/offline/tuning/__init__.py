"""Alarms against labelled incidents: what they cost, and the thresholds that cost least."""
