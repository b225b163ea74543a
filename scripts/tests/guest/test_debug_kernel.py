# SPDX-License-Identifier: GPL-2.0
"""The module under lockdep, KASAN, kmemleak and fault injection."""

import pytest

from cnalab.machine import even_nodes

pytestmark = pytest.mark.full

KERNEL = "x86_64:debug"
LEAK_SCAN = """
    # kmemleak reports only objects that are five seconds old and have been scanned twice.
    sleep 6; for scan in 1 2; do echo scan >/sys/kernel/debug/kmemleak; done
    cp /sys/kernel/debug/kmemleak /out/leaks
"""


def test_torture_is_clean(boot):
    script = """
        load torture=1 poll=1 duration_ms=10000 stall_ms=30000 takeover=1; finish report
        insmod /cna_sample.ko; rmmod cna_sample; rmmod cna_qspin
        grep debug_locks: /proc/lockdep_stats >/out/lockdep
    """
    outcome = boot(KERNEL, script, nodes=even_nodes(6, 2))
    report = outcome.json("report")
    assert report["verdict"] == "pass"
    assert all(report["contexts"].values())
    assert outcome.files["lockdep"].split()[1] == "1"


def test_lockdep_reports_abba(boot):
    script = "load fault=abba poll=1; finish report; rmmod cna_qspin"
    outcome = boot(KERNEL, script, nodes=even_nodes(2, 2), warns=True)
    assert "possible circular locking dependency" in outcome.console
    assert "lock(cna_a)" in outcome.console
    assert outcome.json("report")["failure"] == "lockdep reported a deadlock"


def test_reloading_and_failed_allocations_leak_nothing(boot):
    script = """
        for round in $(seq 10); do load poll=1 torture=1 takeover=1; rmmod cna_qspin; done

        # Fails the first allocation of a start, then the second, until none is left to fail.
        load stress=0 poll=1 duration_ms=1 torture=1
        echo N >/sys/kernel/debug/failslab/ignore-gfp-wait
        echo 0 >/sys/kernel/debug/failslab/verbose
        exec 3>$DEBUGFS/control
        nth=1
        until echo $nth >/proc/self/fail-nth; echo start >&3 2>/dev/null; do nth=$((nth + 1)); done
        echo 0 >/proc/self/fail-nth
        exec 3>&-
        echo $nth >/out/failures
        finish report; rmmod cna_qspin
        ps | grep -c 'cna[_]' >/out/threads || true
    """
    outcome = boot(KERNEL, script + LEAK_SCAN, nodes=even_nodes(2, 2))
    # Each worker alone has a tally, three timers, a closure and a kthread.
    assert int(outcome.files["failures"]) > 2 * 6
    assert outcome.json("report")["verdict"] == "pass"
    assert outcome.files["threads"] == "0\n"
    assert outcome.files["leaks"].strip() == ""


def test_takeover_keeps_the_contention_tracepoints(boot):
    script = """
        load stress=0 poll=1 takeover=1
        mount -t tracefs trace /sys/kernel/tracing; cd /sys/kernel/tracing
        echo 1 >events/lock/contention_begin/enable; echo 1 >events/lock/contention_end/enable
        run report lock=kernel duration_ms=300; echo 0 >tracing_on
        grep cna_worker trace | grep -c 'contention_begin.*SPIN' >/out/begins
        grep cna_worker trace | grep -c contention_end >/out/ends
    """
    outcome = boot(KERNEL, script, nodes=even_nodes(4, 2))
    assert int(outcome.files["begins"]) > 100
    assert int(outcome.files["ends"]) > 100
