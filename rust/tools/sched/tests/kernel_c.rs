// SPDX-License-Identifier: GPL-2.0

//! The lab's own Linux source on the scheduler, as it is and with changes made to a copy.

use cna_lock::orderings::Profile;
use cna_sched::kernel_c::Source;
use cna_sched::replay::{Recorder, Trace};
use cna_sched::{deadlock, Implementation};
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

const FILES: [&str; 3] = ["qspinlock.c", "qspinlock.h", "mcs_spinlock.h"];

/// Has the names of the CNA patch, and uses the kernel as it does, but never reorders.
const FALSE_CNA: &str = "
    static ulong numa_spinlock_threshold_ns;
    module_param(numa_spinlock_threshold_ns, ulong, 0644);
    static DEFINE_PER_CPU(u32, home);

    static void __init cna_init_nodes(void)
    {
        unsigned int cpu;

        for_each_possible_cpu(cpu)
            *per_cpu_ptr(&home, cpu) = cpu_to_node(cpu) + 1;
    }

    void __cna_queued_spin_lock_slowpath(struct qspinlock *lock, u32 val)
    {
        WARN_ON(!this_cpu_read(home) || local_clock() < 1000);
        queued_spin_lock_slowpath(lock, val);
    }
";

fn linux() -> PathBuf {
    Source::lab_tree().expect("run the tests through scripts/lab")
}

/// A folder with just the lock's files.
struct Folder(PathBuf);

impl Folder {
    fn new(name: &str) -> Self {
        let name = format!("{name} {}", std::process::id());
        let folder = Path::new(env!("CARGO_TARGET_TMPDIR")).join(name);
        fs::create_dir_all(&folder).unwrap();
        for file in FILES {
            fs::copy(linux().join("kernel/locking").join(file), folder.join(file)).unwrap();
        }
        Self(folder)
    }

    fn replace(self, file: &str, old: &str, new: &str) -> Self {
        let text = fs::read_to_string(self.0.join(file)).unwrap();
        assert!(text.contains(old), "{file} has no {old}");
        fs::write(self.0.join(file), text.replacen(old, new, 1)).unwrap();
        self
    }

    fn with_cna(self, header: &str) -> Self {
        fs::write(self.0.join("qspinlock_cna.h"), header).unwrap();
        let end = "EXPORT_SYMBOL(queued_spin_lock_slowpath);";
        self.replace("qspinlock.c", end, "#include \"qspinlock_cna.h\"")
    }

    fn trace(&self) -> String {
        self.0.join("out.trace").display().to_string()
    }

    fn record(&self, options: &[&str]) -> (i32, String) {
        let arguments = ["record", "--states=3000", "--out", &self.trace()];
        cna_sched(&[&arguments, options].concat(), Some(&self.0))
    }

    fn replay_on_rust(&self) -> (i32, String) {
        cna_sched(&["replay", &self.trace()], None)
    }
}

impl Drop for Folder {
    fn drop(&mut self) {
        fs::remove_dir_all(&self.0).unwrap();
    }
}

/// The exit status, and all that was printed.
fn cna_sched(arguments: &[&str], c_patch: Option<&Path>) -> (i32, String) {
    let mut command = Command::new(env!("CARGO_BIN_EXE_cna-sched"));
    command.args(arguments);
    if let Some(folder) = c_patch {
        command.arg("--c-patch").arg(folder);
    }
    let output = command.output().unwrap();
    let text = String::from_utf8([output.stdout, output.stderr].concat());
    (output.status.code().unwrap(), text.unwrap())
}

#[track_caller]
fn expect((status, text): (i32, String), wanted_status: i32, wanted_text: &str) {
    assert!(text.contains(wanted_text), "{text}");
    assert_eq!(status, wanted_status, "{text}");
}

#[test]
fn the_rust_lock_passes_through_the_states_of_the_stock_c() {
    let folder = Folder::new("stock");
    expect(folder.record(&[]), 0, "from the stock qspinlock");
    expect(folder.replay_on_rust(), 0, "fixed: every state matches");
    let on_the_tree = cna_sched(&["replay", &folder.trace()], Some(&linux()));
    expect(on_the_tree, 0, "C: every state matches");
    assert_eq!(fs::read_dir(&folder.0).unwrap().count(), FILES.len() + 1);
}

#[test]
fn the_seed_alone_decides_the_trace() {
    let folder = Folder::new("seeds");
    let scenarios = |seed| {
        expect(folder.record(&["--seed", seed]), 0, "states");
        let trace = fs::read_to_string(folder.trace()).unwrap();
        trace.split_once("\nscenario").unwrap().1.to_owned()
    };
    let first = scenarios("7");
    assert!(first == scenarios("7") && first != scenarios("8"));
}

#[test]
fn the_stock_c_fails_the_trace_of_the_cna_patch() {
    let outcome = cna_sched(&["replay", "traces/c-patch-v15.trace"], Some(&linux()));
    expect(outcome, 1, "the states differ in the C");
}

#[test]
fn replay_catches_a_changed_c() {
    for (name, old, new) in [
        ("no pending", "if (val & ~_Q_LOCKED_MASK)", "if (true)"),
        ("three nodes", "idx >= _Q_MAX_NODES", "idx >= 3"),
    ] {
        let folder = Folder::new(name).replace("qspinlock.c", old, new);
        expect(folder.record(&["--states=20000"]), 0, "states");
        expect(folder.replay_on_rust(), 1, "the states differ");
    }
}

#[test]
fn replay_catches_a_cna_patch_that_never_reorders() {
    let folder = Folder::new("false cna").with_cna(FALSE_CNA);
    expect(folder.record(&[]), 0, "with the CNA patch");
    expect(folder.replay_on_rust(), 1, "the states differ");
}

#[test]
fn recording_says_how_a_broken_c_fails() {
    let link = "WRITE_ONCE(prev->next, node);";
    for (new, cause) in [
        ("", "waits for ever"),
        ("goto release;", "both hold a lock"),
        ("WARN_ON(prev);", "the WARN_ON() at "),
        ("WRITE_ONCE(next->next, node);", "it crashed"),
        ("for (;;) cpu_relax();", "never come to rest"),
        ("for (;;) barrier();", "it loops without"),
    ] {
        let folder = Folder::new("broken").replace("qspinlock.c", link, new);
        expect(folder.record(&[]), 1, cause);
    }
}

#[test]
fn each_input_to_the_policy_matters_to_a_recorded_trace() {
    let rust = Implementation::Rust(Profile::Upstream);
    let (mut recorder, mut trace) = (Recorder::new(rust, true, 1), String::new());
    while recorder.states() < 10_000 {
        recorder.record_scenario(&mut trace).unwrap();
    }
    let replay = |text: &str| Trace::parse(text.as_bytes()).unwrap().replay(rust);
    assert_eq!(replay(&trace), Ok(()));
    for (old, new) in [
        (" priority ", " task "),
        ("shuffle skip", "shuffle order"),
        ("advance 1000\n", "advance 1001\n"),
        ("advance 1001\n", "advance 1000\n"),
    ] {
        let error = replay(&trace.replace(old, new)).expect_err(old);
        assert!(error.message.contains("states differ"), "{error}");
    }
}

#[test]
fn a_folder_that_will_not_do_is_refused_with_what_it_lacks() {
    let refused = |folder: Folder, cause| {
        expect(folder.record(&[]), 2, cause);
        assert!(!Path::new(&folder.trace()).exists());
    };
    let without = |folder: Folder, file| {
        fs::remove_file(folder.0.join(file)).unwrap();
        folder
    };
    let new = || Folder::new("refused");
    refused(without(new(), "qspinlock.c"), "has neither");
    refused(without(new(), "mcs_spinlock.h"), "lacks mcs_spinlock.h");
    let half_patched = without(new().with_cna(""), "qspinlock_cna.h");
    refused(half_patched, "lacks qspinlock_cna.h");
    let unused = new()
        .with_cna("")
        .replace("qspinlock.c", "#include \"qspinlock_cna.h\"", "");
    refused(unused, "apply the whole patch");
    let renamed = FALSE_CNA.replace("cna_init_nodes", "setup");
    refused(new().with_cna(&renamed), "without cna_init_nodes");
    let foreign = new().replace("qspinlock.c", "prefetchw(next)", "no_such_call(next)");
    refused(foreign, "no_such_call");

    for (path, cause) in [
        ("/no/such", "does not exist"),
        ("Cargo.toml", "not a folder"),
    ] {
        expect(cna_sched(&["deadlock"], Some(Path::new(path))), 2, cause);
    }
}

#[test]
fn bad_options_are_refused() {
    for (arguments, cause) in [
        (&["record"][..], "C_PATCH=folder"),
        (&["record", "--seed=-1"], "SEED=-1 is not"),
        (&["record", "--states=0"], "STATES=0 is not"),
        (&["replay", "/no/such"], "/no/such: No such file"),
        (&["replay", "Cargo.toml"], "Cargo.toml: line 3"),
        (&["rewind"], "Usage"),
    ] {
        expect(cna_sched(arguments, None), 2, cause);
    }
}

#[test]
fn the_unmodified_c_deadlocks_when_a_cpu_has_no_node() {
    let (status, text) = cna_sched(&["deadlock"], None);
    let source = fs::read_to_string(linux().join("kernel/locking/qspinlock.c")).unwrap();
    let mut lines = (1..).zip(source.lines());
    let wait = lines.find(|(_, line)| line.contains("smp_cond_load_relaxed(&node->next"));
    let spin = format!("CPU 1 spins at locking/qspinlock.c:{}.", wait.unwrap().0);
    assert!(text.contains(&spin), "{text}");
    expect((status, text), 1, "DEADLOCK");
}

#[test]
fn the_deadlock_needs_the_nodes_to_run_out() {
    let folder = Folder::new("spare node");
    let folder = folder.replace(
        "qspinlock.c",
        "idx = node->count++;",
        "idx = node->count++ % 4;",
    );
    expect(cna_sched(&["deadlock"], Some(&folder.0)), 0, "No deadlock");
}

#[test]
fn the_patches_mend_the_deadlock_and_change_no_state() {
    let folder = Folder::new("mended");
    let patches = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../../scripts/patches/findings");
    let patches = fs::read_dir(patches).unwrap();
    let mut patches: Vec<_> = patches.map(|entry| entry.unwrap().path()).collect();
    patches.sort();
    for patch in patches {
        let mut command = Command::new("patch");
        command.args(["-sfp3", "-d"]).arg(&folder.0).arg("-i");
        assert!(command.arg(patch).status().unwrap().success());
        expect(cna_sched(&["deadlock"], Some(&folder.0)), 0, "No deadlock");
    }
    expect(folder.record(&[]), 0, "states");
    expect(folder.replay_on_rust(), 0, "every state matches");
}

#[test]
fn the_rust_lock_survives_the_schedule_of_the_deadlock() {
    for profile in Profile::ALL {
        let outcome = deadlock::run(Implementation::Rust(profile)).unwrap();
        assert!(!outcome.deadlocked, "{}", outcome.log.join("\n"));
    }
}
