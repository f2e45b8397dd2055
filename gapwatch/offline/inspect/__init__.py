"""`gapwatch inspect`: what is in the readings, and the settings that suit them."""
