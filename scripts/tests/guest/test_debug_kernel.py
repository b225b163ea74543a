# SPDX-License-Identifier: GPL-2.0
"""The module under lockdep, KASAN, kmemleak and fault injection."""

import re

import pytest

from cnalab.guest import TROUBLE
from cnalab.machine import even_nodes

pytestmark = pytest.mark.full

KERNEL = "x86_64:debug"
LEAK_SCAN = """
    # kmemleak reports only objects that are five seconds old and have been scanned twice.
    sleep 6; for scan in 1 2; do echo scan >/sys/kernel/debug/kmemleak; done
    cp /sys/kernel/debug/kmemleak /out/leaks
"""


@pytest.fixture(scope="module")
def outcome(boot):
    script = """
        load torture=1 poll=1 duration_ms=15000 stall_ms=60000 takeover=1; finish torture
        insmod /cna_sample.ko; rmmod cna_sample; rmmod cna_qspin

        load stress=0 poll=1 takeover=1 stall_ms=60000
        mount -t tracefs trace /sys/kernel/tracing; cd /sys/kernel/tracing
        echo 1 >events/lock/contention_begin/enable; echo 1 >events/lock/contention_end/enable
        run traced lock=kernel duration_ms=500; echo 0 >tracing_on
        grep -m 2000 cna_worker trace >/out/trace
        grep debug_locks: /proc/lockdep_stats >/out/lockdep

        echo the log must be clean up to here
        run abba fault=abba; rmmod cna_qspin
    """
    return boot(
        KERNEL,
        script,
        nodes=even_nodes(6, 2),
        warns=True,
        timeout_s=1200,
        kernel_arguments="kmemleak=off",
    )


def test_torture_is_clean(outcome):
    assert not TROUBLE.search(outcome.console.partition("clean up to here")[0])
    report = outcome.json("torture")
    assert report["verdict"] == "pass"
    assert all(report["contexts"].values())
    assert report["paths"]["queue"] > 0
    assert outcome.files["lockdep"].split()[1] == "1"


def test_lockdep_reports_abba(outcome):
    assert "possible circular locking dependency" in outcome.console
    assert "lock(cna_a)" in outcome.console
    assert outcome.json("abba")["failure"] == "lockdep reported a deadlock"


def test_takeover_keeps_the_contention_tracepoints(outcome):
    assert len(re.findall("contention_begin.*SPIN", outcome.files["trace"])) > 100
    assert outcome.files["trace"].count("contention_end") > 100


def test_reloading_and_failed_allocations_leak_nothing(boot):
    script = """
        for round in $(seq 10); do load poll=1 torture=1 takeover=1; rmmod cna_qspin; done

        # Fails the first allocation of a start, then the second, and on past the last.
        load stress=0 poll=1 duration_ms=1 torture=1
        echo N >/sys/kernel/debug/failslab/ignore-gfp-wait
        echo 0 >/sys/kernel/debug/failslab/verbose
        exec 3>$DEBUGFS/control
        for nth in $(seq 200); do
            echo $nth >/proc/self/fail-nth
            if echo start >&3; then started=yes; else started=no; fi
            # This fails once the start has too few allocations to use the failure up.
            echo 0 >/proc/self/fail-nth || break
            echo $started >>/out/started; stop
        done
        stop
        exec 3>&-
        save report; rmmod cna_qspin
        ps | grep -c 'cna[_]' >/out/threads || true
    """
    outcome = boot(KERNEL, script + LEAK_SCAN, nodes=even_nodes(2, 2), timeout_s=1200)
    started = outcome.files["started"].split()
    # Six locks, the shared state, two each for the supervisor and the hotplug thread, and for each
    # of two workers its counts, three timers, a closure and a kthread. Other allocations,
    # kmemleak's among them, survive a failure.
    assert started.count("no") >= 6 + 1 + 2 * 2 + 2 * 6
    assert len(started) < 200
    assert outcome.json("report")["verdict"] == "pass"
    assert outcome.files["threads"] == "0\n"
    assert outcome.files["leaks"].strip() == ""
