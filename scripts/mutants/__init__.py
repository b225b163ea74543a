# SPDX-License-Identifier: GPL-2.0
"""Measures the model checker by how many broken locks it rejects."""
