# SPDX-License-Identifier: GPL-2.0
"""Measures the model checker's time and memory."""
