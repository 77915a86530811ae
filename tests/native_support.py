"""What the tests of native code share."""

import json

import pytest

from choreo_tools import api
from choreo_tools.native.toolchain import find_toolchain


def _missing_tool():
    try:
        find_toolchain()
    except api.ToolError as problem:
        return f"{problem.diagnostics[0].message}: {problem.diagnostics[0].help}"
    return None


MISSING = _missing_tool()
needs_llvm = pytest.mark.skipif(MISSING is not None, reason=MISSING or "")


def assert_agrees(text, arguments):
    """Python's `==` takes `-0.0` for `0.0` and `1` for `true`, so compare the JSON."""
    module = api.parse_text(text)
    expected, found = (api.run(module, arguments, engine=e) for e in ("reference", "native"))
    assert json.dumps(found) == json.dumps(expected), f"// {arguments}\n{text}"
    return found
