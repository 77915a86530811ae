"""The entry point of `choreo-opt`. It acts before anything is imported."""

import gc
from typing import NoReturn


def opt() -> NoReturn:
    # The IR lives until the end, so looking for garbage in it is a third of the time, wasted.
    gc.disable()
    from choreo_tools.opt import main

    try:
        main()
    finally:
        gc.freeze()
