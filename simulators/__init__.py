"""Simulated wearers and devices with known truth."""
