"""False alarms and power of `bnppl assumptions`."""
