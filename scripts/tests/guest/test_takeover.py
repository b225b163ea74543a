# SPDX-License-Identifier: GPL-2.0
"""The Rust slowpath under the kernel's own spinlocks."""

import pytest

from cnalab import arch, locktorture
from cnalab.machine import Accel, even_nodes, kvm_works

full = pytest.mark.full


@pytest.mark.parametrize(
    ("target", "seconds"),
    [
        ("arm64", 2),
        ("powerpc", 2),
        *(pytest.param(name, 10, marks=full) for name in arch.ARCHES),
    ],
)
def test_locktorture(make, target, seconds):
    result = make("locktorture", f"ARCH={target}", f"SECONDS={seconds}")
    assert result.returncode == 0, result.stdout
    assert result.stdout.count("SUCCESS") == 3


@full
def test_locktorture_fails_on_the_kernels_own_slowpath(make):
    result = make("locktorture", "SECONDS=1", "PARAMS=takeover=0", "CPUS=2")
    assert result.returncode != 0
    assert "nothing queued on the Rust slowpath" in result.stdout


@pytest.mark.parametrize("rounds", [10, pytest.param(200, marks=full)])
@pytest.mark.parametrize("target", ["arm64", "powerpc"])
def test_switching_under_locktorture_and_hotplug(boot, target, rounds):
    script = f"""
        load stress=0 poll=1; insmod /torture.ko
        {locktorture.start("spin_lock", "onoff_interval=5 nwriters_stress=4 verbose=2")}
        for round in $(seq {rounds}); do
            set_parameter takeover 1; usleep 20000; set_parameter takeover 0; usleep 5000
        done
        save counters takeover
        # Keep switching until hotplug has gone both ways.
        until dmesg | grep -q 'task: onlined'; do
            set_parameter takeover 1; usleep 50000; set_parameter takeover 0
        done
        # The module's text is freed while the kernel's locks are contended.
        set_parameter takeover 1; usleep 20000; rmmod cna_qspin; usleep 100000
        rmmod locktorture
    """
    outcome = boot(target, script, nodes=even_nodes(4, 2), timeout_s=120 + 5 * rounds)
    counters = outcome.json("counters")
    assert (counters["active"], counters["switches"]) == (False, 2 * rounds)
    assert counters["paths"]["queue"] > 0
    assert "End of test: SUCCESS" in outcome.console
    assert "torture_onoff task: offlined" in outcome.console
    assert "torture_onoff task: onlined" in outcome.console


@pytest.mark.parametrize("nodes", [1, 2])
def test_auto_needs_two_nodes(boot, nodes):
    outcome = boot(
        "arm64", "load stress=0 takeover=auto; save t takeover", nodes=even_nodes(2, nodes)
    )
    assert outcome.json("t")["active"] == (nodes == 2)


REFUSAL = """
    refused at-load load takeover=1
    load poll=1 duration_ms=300; finish report
    refused later set_parameter takeover 1
    cp $PARAMETERS/takeover /out/setting
"""


def assert_refused(outcome, message):
    assert message in outcome.files["at-load"]
    assert message in outcome.files["later"]
    assert outcome.files["setting"] == "0\n"
    assert outcome.json("report")["verdict"] == "pass"


def test_unpatched_kernel_names_the_patch(boot):
    outcome = boot("x86_64:stock", REFUSAL)
    assert_refused(outcome, "0002-locking-qspinlock-let-a-module-replace-the-slowpath.patch")


@full
def test_refused_under_test_and_set(boot):
    assert_refused(
        boot("x86_64:debug", REFUSAL, nodes=even_nodes(2, 2), cpu="max"), "test-and-set fallback"
    )


@full
def test_refused_under_paravirt(boot):
    if not kvm_works(arch.by_name("x86_64"), "debug"):
        pytest.skip("paravirt spinlocks need KVM")
    outcome = boot("x86_64:debug", REFUSAL, Accel.KVM, even_nodes(2, 2), cpu="host")
    assert_refused(outcome, "paravirt spinlocks")


@full
def test_refused_under_ticket_locks(boot):
    outcome = boot("riscv", REFUSAL, Accel.THREADS, even_nodes(2, 2), cpu="sifive-u54")
    assert_refused(outcome, "ticket locks")


@full
def test_preempt_rt_neither_takes_over_nor_reorders(boot):
    outcome = boot("arm64:rt", REFUSAL + "run torture torture=1 duration_ms=2000")
    assert_refused(outcome, "PREEMPT_RT")
    assert "reordering is off" in outcome.console
    for report in outcome.json("report"), outcome.json("torture"):
        assert report["verdict"] == "pass"
        assert report["paths"]["queue"] > 0
        assert report["reorders"] == 0
