"""The passes: both projections, and those that prepare for them."""
