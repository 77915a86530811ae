"""What every layer may use: limits, the spelling of names, and the cache folder."""
