"""Bluetooth Low Energy devices to the log: scanning, connections, and a profile for each kind of device."""
