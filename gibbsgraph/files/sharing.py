"""Windows refuses to replace or delete a file while any process has it open or mapped."""

import time
from collections.abc import Callable

# A reader of a checkpoint, or a virus scanner, lets go of a file within moments.
_PAUSES = (0.01, 0.03, 0.1, 0.3, 1.0)


def once_free(action: Callable[[], object]) -> None:
    """Do something to a file, and try again for a while if it is refused."""
    for pause in _PAUSES:
        try:
            action()
        except PermissionError:
            time.sleep(pause)
        else:
            return
    action()
