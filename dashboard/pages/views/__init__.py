"""What the Coach, Lab and Group views share, for live sensors and for a replay."""
