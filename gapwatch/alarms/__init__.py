"""From raw signals to alarms: calibration, thresholds and the life of an alarm."""
