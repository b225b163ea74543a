# SPDX-License-Identifier: GPL-2.0
"""Which CPUs a run uses, how they are grouped, and those that are offline or never free."""

import subprocess
from pathlib import Path

import pytest

from cnalab.machine import even_nodes

# Each list, and the CPUs that it means on a machine of eight.
LISTS = {
    "5": [5],
    "1,4-5": [1, 4, 5],
    "6-N": [6, 7],
    "0-7:1/4": [0, 4],
    "all": list(range(8)),
}
BAD_LISTS = ["cpus", "cpus=8", "cpus=3-1", "cpus=0-", "cpus=two", "cpus=,", "cpus=0-7:1/0"]
NO_GAIN = "CNA has nothing to gain"


def cpus_of(report):
    return [entry["cpu"] for entry in report["per_cpu"] if entry["acquisitions"]]


@pytest.fixture(scope="module")
def outcome(boot):
    script = """
        # logged NAME PARAMETER...: a run, and its part of the log.
        logged() { dmesg -c >/dev/null; run "$@"; dmesg >/out/$1.log; }

        refused all-offline load cpus=4-7
        load poll=1 realtime=1 duration_ms=0; dmesg >/out/offline.log
        ps | grep -o 'cna[_]worker/.' >/out/offline-threads
        stop; save offline

        # until_working CPU: waits until its count of acquisitions grows.
        until_working() {
            count() { awk -v cpu=$1, '/"cpu":/ && $2 == cpu { print $8 }' $DEBUGFS/report; }
            local before=$(count $1)
            while [ $(count $1) = $before ]; do sleep 0.05; done
        }
        start; set_cpu 6 1; until_working 6
        set_cpu 6 0; sleep 0.1; set_cpu 6 1; until_working 6
        stop; save joined; rmmod cna_qspin
        for cpu in 2 3 4 5 6 7; do set_cpu $cpu 1; done

        refused bad-at-load load cpus=0-8
        load poll=1 duration_ms=20 cpus=2,3,6; finish at-load; cp $PARAMETERS/cpus /out/parameter
        run inherited; run reset cpus=
        run dealt cpus=1-3,6-7 threads=2
        refused too-many start threads=4

        logged node cpus=all; logged llc cpus=all group=llc
        logged one-group cpus=0-3; logged own-groups cpus=0,4
        logged two-levels cpus=all group=llc_then_node adaptive=1
    """
    script += "".join(f"run list{index} cpus={text}\n" for index, text in enumerate(LISTS))
    script += "".join(f"refused bad{index} start {bad}\n" for index, bad in enumerate(BAD_LISTS))
    return boot("arm64", script, kernel_arguments="maxcpus=2")


@pytest.mark.parametrize(("index", "cpus"), list(enumerate(LISTS.values())), ids=LISTS)
def test_a_list_chooses_the_cpus(outcome, index, cpus):
    report = outcome.json(f"list{index}")
    assert (report["verdict"], cpus_of(report)) == ("pass", cpus)


@pytest.mark.parametrize("index", range(len(BAD_LISTS)), ids=BAD_LISTS)
def test_a_bad_list_is_refused(outcome, index):
    assert "list such as 0,2-3 of CPUs from 0 to 7" in outcome.files[f"bad{index}"]


def test_a_list_given_at_load_is_the_default(outcome):
    assert "cpus=0-8 is invalid" in outcome.files["bad-at-load"]
    assert outcome.files["parameter"] == "2-3,6\n"
    assert outcome.json("at-load")["parameters"]["cpus"] == "2-3,6"
    assert cpus_of(outcome.json("at-load")) == cpus_of(outcome.json("inherited")) == [2, 3, 6]
    assert cpus_of(outcome.json("reset")) == list(range(8))


def test_threads_are_dealt_from_the_list(outcome):
    assert cpus_of(outcome.json("dealt")) == [1, 6]
    assert "threads accepts 0 to 3, for CPUs 2-3,6" in outcome.files["too-many"]


def test_offline_cpus_have_no_thread_to_wait_for(outcome):
    assert outcome.files["offline-threads"].split() == ["cna_worker/0", "cna_worker/1"]
    assert "offline CPUs join in if they come up: 2-7" in outcome.files["offline.log"]
    report = outcome.json("offline")
    assert (report["verdict"], report["threads"], report["groups"]) == ("pass", 2, 1)
    assert not set(report["shut_out_cpus"]) - {0, 1}
    assert "cpus needs one of the CPUs online, 0-1" in outcome.files["all-offline"]


def test_a_cpu_joins_in_whenever_it_comes_online(outcome):
    report = outcome.json("joined")
    assert (report["verdict"], cpus_of(report)) == ("pass", [0, 1, 6])
    assert (report["per_cpu"][6]["node"], report["per_cpu"][6]["group"]) == (1, 1)


@pytest.mark.parametrize("name", ["node", "llc", "two-levels"])
def test_groups_are_counted(outcome, name):
    # This guest's firmware describes no cache that CPUs share.
    assert outcome.json(name)["groups"] == 2
    assert "2 groups among 8 CPUs" in outcome.files[f"{name}.log"]
    assert NO_GAIN not in outcome.files[f"{name}.log"]


@pytest.mark.parametrize(("name", "groups"), [("one-group", 1), ("own-groups", 2)])
def test_a_useless_grouping_gets_a_warning(outcome, name, groups):
    assert outcome.json(name)["groups"] == groups
    assert NO_GAIN in outcome.files[f"{name}.log"]


@pytest.fixture(scope="module")
def hogged(boot, tmp_path_factory):
    """A real-time task spins on CPU 2, and the kernel gives nothing else a share of it."""
    hog = tmp_path_factory.mktemp("hog") / "fifo_hog"
    source = Path(__file__).with_name("fifo_hog.S")
    flags = ["--target=aarch64-linux-gnu", "-nostdlib", "-static", "-fuse-ld=lld"]
    subprocess.run(["clang", *flags, "-o", hog, source], check=True)
    script = """
        echo 0 >/sys/kernel/debug/sched/fair_server/cpu2/runtime
        taskset -p b $$ >/dev/null
        hog() { taskset 4 /fifo_hog & sleep 0.3; }
        until_logged() { until dmesg | grep -q "$1"; do sleep 0.1; done; }

        hog
        load poll=1 duration_ms=200; finish at-start
        run alone cpus=2 duration_ms=20
        run hotplug hotplug=1 realtime=1
        # This start fails after it has created its threads, which must then exit.
        refused abandoned start fault=abba
        start duration_ms=0; rmmod cna_qspin
        kill $!; wait

        dmesg -c >/dev/null
        load poll=1 duration_ms=0; sleep 0.2
        hog; until_logged 'CPU 2 has not run'
        stop; save midway
        kill $!; wait
        run freed duration_ms=200; rmmod cna_qspin
        ps | grep -c 'cna[_]' >/out/threads || true
    """
    return boot("arm64", script, nodes=even_nodes(4, 2), extra_files=[hog])


@pytest.mark.parametrize(("name", "workers"), [("at-start", 3), ("hotplug", 3), ("midway", 4)])
def test_a_worker_that_is_shut_out_is_named(hogged, name, workers):
    report = hogged.json(name)
    assert (report["verdict"], report["threads"]) == ("pass", workers)
    assert 2 in report["shut_out_cpus"]
    assert report["per_cpu"][2]["shut_out_ns"] >= 100_000_000
    assert "the worker on CPU 2 has not run for 100 ms" in hogged.console
    assert "workers were shut out of CPUs: 2" in hogged.console


def test_a_run_in_which_no_worker_can_start_fails(hogged):
    report = hogged.json("alone")
    assert (report["verdict"], report["threads"], report["shut_out_cpus"]) == ("fail", 0, [2])


def test_being_shut_out_leaves_nothing_behind(hogged):
    report = hogged.json("freed")
    assert (report["threads"], report["shut_out_cpus"]) == (4, [])
    assert "fault=abba needs lockdep" in hogged.files["abandoned"]
    assert hogged.files["threads"] == "0\n"
