"""Recorded signals as tables and files."""
