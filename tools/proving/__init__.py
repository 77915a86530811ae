"""Proves a `pvl` module with Viper's Silicon."""
