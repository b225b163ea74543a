# SPDX-License-Identifier: GPL-2.0
"""Works out which tests justify each barrier and dependency, and what is left unjustified."""

from dataclasses import dataclass

from .models import MODELS
from .steps import DEPENDENCIES
from .suite import Test
from .table import PROFILES, Table


@dataclass(frozen=True)
class Evidence:
    """What one weakening does in one profile."""

    # The twins that go wrong, each with the models under which the shipped test does not.
    pairs: list[tuple[Test, list[str]]]
    # The twins that say why nothing goes wrong under any model.
    harmless: list[Test]


def for_change(tests: list[Test], profile: str, change: str) -> Evidence:
    own = [test for test in tests if profile in test.profiles]
    safe_as_shipped = {
        (test.shape.name, model)
        for test in own
        for model, verdict in test.verdicts.items()
        if verdict.is_safe and not test.changes
    }
    evidence = Evidence([], [])
    for twin in (test for test in own if test.changes == [change]):
        broken = [model for model, verdict in twin.verdicts.items() if not verdict.is_safe]
        if models := [model for model in broken if (twin.shape.name, model) in safe_as_shipped]:
            evidence.pairs.append((twin, models))
        elif twin.case.why and not broken and set(twin.verdicts) == set(MODELS):
            evidence.harmless.append(twin)
    return evidence


def gaps(tests: list[Test], table: Table) -> list[str]:
    """What the suite fails to show, even if herd7 confirms every verdict."""
    return [*_unjustified(tests, table), *_vacuous(tests)]


def _unjustified(tests: list[Test], table: Table) -> list[str]:
    problems = []
    for profile in PROFILES:
        for site, order in table.columns[profile].orders.items():
            for weaker in table.steps_down(site, order):
                evidence = for_change(tests, profile, f"{site}-{weaker}")
                if not evidence.pairs and not evidence.harmless:
                    problems.append(
                        f"{site} is {order} in {profile}, with neither a pair for {weaker} nor a "
                        f"statement that it is harmless: add a case with "
                        f'order = {{ {site} = "{weaker}" }} to a shape'
                    )
        problems += [
            f'the dependency {name} has no pair in {profile}: add a case with cut = "{name}"'
            for name in DEPENDENCIES
            if not for_change(tests, profile, f"no-{name}").pairs
        ]
    return problems


def _vacuous(tests: list[Test]) -> list[str]:
    """A Never counts only if the same condition is met in a twin, under the same model."""
    reachable = {
        (test.shape.name, model)
        for test in tests
        for model, verdict in test.verdicts.items()
        if verdict.outcome == "Sometimes"
    }
    return [
        f"{test.name} may be vacuous under {model}: no case of its shape is Sometimes there"
        for test in tests
        for model in test.verdicts
        if (test.shape.name, model) not in reachable
    ]
