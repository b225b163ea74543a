# SPDX-License-Identifier: GPL-2.0
"""The lab: builds kernels and the module, and runs them in QEMU. Runs under scripts/lab."""
