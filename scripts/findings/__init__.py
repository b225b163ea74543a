# SPDX-License-Identifier: GPL-2.0
"""Asks whether a kernel's C has the ordering faults of Documentation/findings.rst."""
