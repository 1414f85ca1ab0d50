"""Where any layer says what it is doing, for a terminal that would otherwise be silent."""

import logging

LOGGER = logging.getLogger("proxnewton.progress")


def now_doing(activity: str) -> None:
    LOGGER.debug("%s", activity)
