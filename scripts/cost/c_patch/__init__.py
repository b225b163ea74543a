# SPDX-License-Identifier: GPL-2.0
"""Counts the instructions of a user's C slowpath beside the default Rust's."""
