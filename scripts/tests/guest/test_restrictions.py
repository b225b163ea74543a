# SPDX-License-Identifier: GPL-2.0
"""Isolated CPUs, lockdown and cpusets, on Debian's kernels: the lab's own have none of them."""

import pytest

from cnalab.machine import even_nodes

LOCKDOWN_MODES = ["integrity", "confidentiality"]


def cpus_of(report):
    assert report["verdict"] == "pass"
    return sorted(entry["cpu"] for entry in report["per_cpu"])


@pytest.fixture(scope="module")
def outcome(boot):
    script = """
        load poll=1 duration_ms=50 stall_ms=60000; finish default
        run two threads=2; run five threads=5; run listed cpus=2-3

        # No key that this kernel trusts has signed the module, so lockdown comes after the load.
        mount -t securityfs security /sys/kernel/security
    """
    for mode in LOCKDOWN_MODES:
        script += f"""
            echo {mode} >/sys/kernel/security/lockdown
            refused {mode}-debugfs start
            echo start lock=mcs cpus=0-1 duration_ms=0 >$PARAMETERS/control
            cat $PARAMETERS/control >/out/{mode}-states
            echo stop >$PARAMETERS/control
            cat $PARAMETERS/control >>/out/{mode}-states
            save {mode}
        """
    return boot(
        "arm64:debian-trixie",
        script + "rmmod cna_qspin",
        nodes=even_nodes(6, 2),
        kernel_arguments="isolcpus=2 nohz_full=3",
    )


def test_isolated_cpus_are_left_alone(outcome):
    assert cpus_of(outcome.json("default")) == [0, 1, 4, 5]
    assert cpus_of(outcome.json("two")) == [0, 4]
    assert "cna_qspin: leaving isolated CPUs alone: 2-3" in outcome.module_messages()


def test_isolated_cpus_can_be_asked_for(outcome):
    assert cpus_of(outcome.json("listed")) == [2, 3]
    assert cpus_of(outcome.json("five")) == [0, 1, 2, 4, 5]
    assert "cna_qspin: threads=5 needs isolated CPUs too: 2" in outcome.module_messages()


@pytest.mark.parametrize("mode", LOCKDOWN_MODES)
def test_a_run_can_be_started_stopped_and_read_under_lockdown(outcome, mode):
    assert "Operation not permitted" in outcome.files[f"{mode}-debugfs"]
    assert outcome.files[f"{mode}-states"] == "running\nfinished\n"
    report = outcome.json(mode)
    assert (report["lock"], cpus_of(report)) == ("mcs", [0, 1])


@pytest.mark.full
def test_hotplug_spares_v1_cpusets(boot):
    script = """
        mkdir /cpusets; load stress=0 poll=1 duration_ms=0 stall_ms=60000

        mount -t cgroup -o cpuset cpuset /cpusets
        start hotplug=1; until grep -q '"hotplugs": [1-9]' $DEBUGFS/report; do sleep 0.1; done
        mkdir /cpusets/late; until dmesg | grep -q 'hotplug ends here'; do sleep 0.1; done
        stop; rmdir /cpusets/late

        mkdir /cpusets/job; echo 0-3 >/cpusets/job/cpuset.cpus
        refused hotplug start hotplug=1
        run torture torture=1 duration_ms=500
        cp /cpusets/job/cpuset.cpus /out/kept
        set_cpu 3 0; set_cpu 3 1; sleep 1; cp /cpusets/job/cpuset.cpus /out/shrunk
    """
    outcome = boot("arm64:debian-bookworm", script, nodes=even_nodes(4, 2))
    assert "cgroup-v1 cpusets would lose their CPUs" in outcome.files["hotplug"]
    assert "torture leaves hotplug out" in outcome.console
    report = outcome.json("torture")
    assert (report["verdict"], report["parameters"]["hotplug"]) == ("pass", 0)
    assert (outcome.files["kept"], outcome.files["shrunk"]) == ("0-3\n", "0-2\n")


@pytest.mark.full
def test_hotplug_runs_beside_cpusets_that_recover(boot):
    script = """
        mkdir /cpusets; mount -t cgroup -o cpuset,cpuset_v2_mode cpuset /cpusets
        mkdir /cpusets/job; echo 0-3 >/cpusets/job/cpuset.cpus
        load poll=1 duration_ms=0 stall_ms=60000 hotplug=1
        until grep -q '"hotplugs": [1-9]' $DEBUGFS/report; do sleep 0.1; done
        rmmod cna_qspin; cp /cpusets/job/cpuset.cpus /out/kept
    """
    assert boot("arm64:debian-bookworm", script, nodes=even_nodes(4, 2)).files["kept"] == "0-3\n"
