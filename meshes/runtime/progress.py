"""Where any layer says what it is doing, for a terminal that would otherwise be silent."""

import logging

LOGGER = logging.getLogger("proxnewton.progress")
LOGGER.propagate = False  # it is no part of a user's own log


def now_doing(activity: str) -> None:
    LOGGER.debug("%s", activity)
