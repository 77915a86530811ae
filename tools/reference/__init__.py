"""
The `reference` engine: runs `chor` top to bottom and checks all that can be checked. It shares
no logic with the projections, so it is what the endpoint programs are tested against.
"""

from choreo_tools.reference.choreography import ChoreographyRunner

__all__ = ["ChoreographyRunner"]
