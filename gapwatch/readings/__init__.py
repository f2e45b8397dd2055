"""Payloads and files, read into columns. One format a file."""
