"""Runs a choreography on many arguments: to find a counterexample, or to see what holds."""
