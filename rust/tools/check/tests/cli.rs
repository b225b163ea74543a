// SPDX-License-Identifier: GPL-2.0

//! Runs `cna-check` as a user does.

use cna_lock::orderings::{Order, Profile, Site};
use std::fs;
use std::path::Path;
use std::process::Command;

/// The exit code, and all that was printed.
fn check(arguments: &str) -> (i32, String) {
    let mut command = Command::new(env!("CARGO_BIN_EXE_cna-check"));
    command.current_dir(env!("CARGO_TARGET_TMPDIR"));
    let output = command.args(arguments.split_whitespace()).output().unwrap();
    let text = String::from_utf8([output.stdout, output.stderr].concat()).unwrap();
    (output.status.code().unwrap(), text)
}

#[track_caller]
fn expect(arguments: &str, code: i32, phrase: &str) -> String {
    let (actual, text) = check(arguments);
    assert!(
        actual == code && text.contains(phrase),
        "{arguments}: exit {actual}\n{text}"
    );
    text
}

fn verdicts(text: &str) -> Vec<&str> {
    let rows = text.lines().filter(|line| line.contains(" states "));
    rows.filter_map(|row| Some(row.split_once(" s  ")?.1))
        .collect()
}

#[test]
fn the_papers_table_is_reproduced() {
    let text = expect("verify --suite paper", 1, "6 verified, 3 violated");
    let (yes, hangs) = ("verified", "VIOLATED (liveness)");
    let paper = [
        hangs,
        "VIOLATED (safety)",
        yes,
        yes,
        yes,
        hangs,
        yes,
        yes,
        yes,
    ];
    assert_eq!(verdicts(&text), paper);
}

#[test]
fn the_clients_together_reach_every_branch() {
    let text = expect(
        "verify --model sc --ordering fixed",
        0,
        "empty_flush_failed",
    );
    assert!(!text.contains("not reached"), "{text}");
}

#[test]
fn the_usual_client_never_reaches_the_secondary_queue() {
    let text = expect(
        "verify --client once --threads 4 --model sc",
        0,
        "not reached:",
    );
    let (_, missed) = text.split_once("not reached:").unwrap();
    assert!(missed.contains(" secondary_created"), "{text}");
}

#[test]
fn bug_1_needs_weak_memory() {
    let bug = "verify --ordering minimal --client prepared --set NodeInit=relaxed";
    let text = expect(&format!("{bug} --model armv8"), 1, "liveness violation");
    assert!(text.contains("overwritten by"), "{text}");
    expect(&format!("{bug} --model sc"), 0, "1 verified");
}

#[test]
fn bug_8_needs_mixed_sizes() {
    let text = expect(
        "verify --ordering upstream --threads 3 --client queue --keep-going",
        1,
        "",
    );
    let violated: Vec<_> = text
        .lines()
        .filter(|row| row.contains("VIOLATED"))
        .collect();
    assert!(
        violated.len() == 1 && violated[0].contains("armv8"),
        "{text}"
    );
    let whole_word = "verify --ordering upstream --tail-swap cas-loop --threads 3 --model armv8";
    expect(whole_word, 0, "2 verified");
}

#[test]
fn bug_9_is_traced_to_the_source_and_drawn() {
    let picture = Path::new(env!("CARGO_TARGET_TMPDIR")).join("bug-9.dot");
    let _ = fs::remove_file(&picture);
    let bug = "verify --lock classic --set ClassicPassLocal=relaxed --dot bug-9.dot";
    let text = expect(bug, 1, "safety violation");
    let names_site =
        |line: &str| line.contains("classic.rs:") && line.ends_with("ClassicPassLocal");
    assert!(text.lines().any(names_site), "{text}");
    assert!(fs::read_to_string(picture)
        .unwrap()
        .contains("ClassicPassLocal"));

    let (_, again) = text.split_once("To repeat: cna-check").unwrap();
    expect(again, 1, "safety violation");
}

/// These break the lock in several ways, so workers that race find different violations.
#[test]
fn the_counterexample_does_not_depend_on_the_jobs() {
    for bug in [
        "--lock classic --set ClassicPassLocal=relaxed",
        "--lock cna --ordering minimal --set HandOver=relaxed",
        "--lock cna --ordering upstream --model lkmm-6.1 --client queue --threads 4",
    ] {
        let trace = |jobs| {
            let text = expect(&format!("verify {bug} --jobs {jobs}"), 1, "To repeat");
            text.split_once("VIOLATED").unwrap().1.to_owned()
        };
        let alone = trace(1);
        for jobs in [2, 3, 4, 8] {
            assert_eq!(trace(jobs), alone, "{bug} --jobs {jobs}");
        }
    }
}

#[test]
fn only_the_cas_loop_needs_more_than_a_bare_acquire() {
    let bare = "verify --model lkmm --client queue,reacquire --threads 3 --bare-acquire";
    expect(&format!("{bare} --ordering fixed"), 1, "safety violation");
    expect(
        &format!("{bare} --ordering minimal,upstream"),
        0,
        "4 verified",
    );
}

/// herd7 cannot vouch for the reductions, which concern the lock's threads and not the models.
#[test]
fn the_reductions_change_no_verdict_and_no_coverage() {
    let ordered = |site: &&Site| Profile::Minimal.order(**site) != Order::Relaxed;
    let weakenings = Site::ALL.iter().filter(ordered).map(|site| {
        let lock = if site.name().starts_with("Classic") {
            "classic"
        } else {
            "cna"
        };
        format!("--lock {lock} --set {}=relaxed", site.name())
    });
    for change in weakenings.chain(["--lock cna,classic".into()]) {
        let case = format!("verify --ordering minimal --model lkmm,armv8 --keep-going {change}");
        let case = format!("{case} --client once,queue --threads 3 --jobs 1");
        let (reduced, plain) = (check(&case), check(&format!("{case} --no-reduction")));
        let passes = |text| {
            verdicts(text)
                .iter()
                .map(|&it| it == "verified")
                .collect::<Vec<_>>()
        };
        assert_eq!(passes(&reduced.1), passes(&plain.1), "{case}");
        if reduced.0 == 0 {
            let coverage = |text: &str| text.split_once("Branches").unwrap().1.to_owned();
            assert_eq!(coverage(&reduced.1), coverage(&plain.1), "{case}");
        }
    }
}

#[test]
fn an_unfinished_search_is_not_verified() {
    let large = "verify --client twice --threads 5 --model sc --jobs 1";
    expect(
        &format!("{large} --time-limit 1"),
        3,
        "0 verified, 0 violated, 1 unfinished",
    );
    expect(&format!("{large} --memory-limit 1"), 3, "out of memory");
    expect(
        "optimize --client twice --threads 5 --time-limit 1",
        3,
        "UNFINISHED",
    );
}

#[test]
fn the_optimiser_weakens_what_it_can_and_shows_what_stops_it() {
    let command = "optimize --lock classic --client once --threads 2";
    let text = expect(command, 0, "ClassicClearTail -> release: verified");
    assert!(text.contains("ClassicClearTail -> relaxed: rejected by lkmm\nsafety violation"));
    let (_, unreached) = text.split_once("left alone:").unwrap();
    assert!(unreached.contains("ClassicSpliceTail"), "{text}");
    expect(
        &format!("{command} --set ClassicWait=relaxed"),
        1,
        "safety violation",
    );
}

#[test]
fn bad_usage_names_its_cause() {
    for (arguments, cause) in [
        ("", "no command"),
        ("prove", "unknown command"),
        ("verify now", "unexpected argument"),
        ("verify --fast", "--fast"),
        ("verify --model", "missing argument"),
        ("verify --model tso", "choose from lkmm"),
        ("verify --threads 0", "from 1 to 6"),
        ("verify --threads 7", "from 1 to 6"),
        ("verify --set Unlock", "SITE=ORDER"),
        (
            "verify --set Unlock=acquire",
            "choose from relaxed, release",
        ),
        ("verify --lock classic --client queue", "no case fits"),
        (
            "verify --threads 3 --placement 0,1",
            "one node for each thread",
        ),
        ("verify --suite paper --model sc", "chooses its own"),
        ("verify --suite full --threads 2", "chooses its own"),
        ("optimize --ordering all", "one --ordering"),
    ] {
        expect(arguments, 2, cause);
    }
}
