# SPDX-License-Identifier: GPL-2.0
"""The memory models, and the verdicts that they give."""

import os
from dataclasses import dataclass
from pathlib import Path

from . import LitmusError

LKMM, OLD_LKMM = "lkmm", "lkmm-6.1"
HARDWARE = ("aarch64-lse", "aarch64-llsc", "ppc", "riscv")
MODELS = (OLD_LKMM, LKMM, *HARDWARE)


def folder(model: str) -> str:
    """The folder of litmus/ that holds the model's tests."""
    return LKMM if model == OLD_LKMM else model


def lab_path(variable: str) -> Path:
    if variable not in os.environ:
        raise LitmusError(f"{variable} is not set; run this through make or scripts/lab")
    return Path(os.environ[variable])


def lkmm_folder(model: str) -> Path:
    """The kernel's tools/memory-model."""
    inside = "lkmm-old" if model == OLD_LKMM else "linux/tools/memory-model"
    return lab_path("CNA_SOURCES") / inside


@dataclass(frozen=True)
class Verdict:
    outcome: str
    race: bool = False

    @staticmethod
    def parse(text: str) -> "Verdict":
        outcome = text.removesuffix(" DATARACE")
        if outcome not in ("Never", "Sometimes"):
            raise LitmusError(f"'{text}' is not Never or Sometimes, with or without DATARACE")
        return Verdict(outcome, outcome != text)

    @property
    def is_safe(self) -> bool:
        return self.outcome == "Never" and not self.race

    def __str__(self) -> str:
        return self.outcome + " DATARACE" * self.race
