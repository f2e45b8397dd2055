"""Files as people save them, read into a table of readings. One format a file."""
