# SPDX-License-Identifier: GPL-2.0
"""Writes, runs, audits and draws the litmus tests. See Documentation/memory-ordering.rst."""


class LitmusError(Exception):
    """A failure that the user can act on, given its message."""
