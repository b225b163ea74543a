# SPDX-License-Identifier: GPL-2.0
"""Checks and counts the lock's machine code. See Documentation/cost.rst."""


class CostError(Exception):
    """A failure whose message is all that the user needs."""
