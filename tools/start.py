"""The entry points of the commands. They act before anything is imported."""

import gc
import os
import signal
from typing import NoReturn


def _exit_on_interrupt() -> None:
    """Until the command takes over Ctrl-C, there is nothing to clean up."""
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, lambda number, _: os._exit(128 + number))


def opt() -> NoReturn:
    _exit_on_interrupt()
    # The IR lives until the end, so looking for garbage in it is a third of the time, wasted.
    gc.disable()
    from choreo_tools.opt import main

    try:
        main()
    finally:
        gc.freeze()


def choreo() -> NoReturn:
    _exit_on_interrupt()
    # A run can make garbage without end, so this one does look for it, but seldom.
    gc.set_threshold(50_000)
    from choreo_tools.cli import main

    main()
