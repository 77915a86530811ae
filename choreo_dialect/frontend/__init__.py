"""Reads PVL, or IR as text, into a module."""
