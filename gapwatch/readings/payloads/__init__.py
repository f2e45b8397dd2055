"""What producers put in a message. One format a file."""
