"""The entry points of the commands. They act before anything is imported."""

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


def choreo() -> NoReturn:
    # A run can make garbage without end, so this one does look for it, but seldom.
    gc.set_threshold(50_000)
    from choreo_tools.cli import main

    main()
