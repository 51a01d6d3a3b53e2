"""Inverters: an efficiency curve from `curves`, combined with a job from `stages`."""
