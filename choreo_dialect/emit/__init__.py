"""Turns IR into text: PVL, Viper, Python and Mermaid."""
