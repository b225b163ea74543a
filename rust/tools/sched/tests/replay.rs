// SPDX-License-Identifier: GPL-2.0

//! The lock matches the C patch, and the replay notices when a trace does not.

use cna_lock::orderings::Profile;
use cna_sched::replay::{Error, Trace};
use cna_sched::Implementation;

const SHIPPED: &str = include_str!("../traces/c-patch-v15.trace");

/// Three lines, so that what follows is line 4.
const HEADER: &str = "scenario demo\ncpus 0:0 1:1 2:0 3:0 4:0 16382:1\nlocks 1\n";

fn replay(text: impl AsRef<[u8]>) -> Result<(), Error> {
    let trace = Trace::parse(text.as_ref())?;
    Profile::ALL
        .iter()
        .try_for_each(|&p| trace.replay(Implementation::Rust(p)))
}

#[test]
fn every_state_of_the_c_patch_matches() {
    let trace = Trace::parse(SHIPPED.as_bytes()).unwrap();
    assert_eq!((trace.scenarios(), trace.states()), (60, 4446));
    assert_eq!(replay(SHIPPED), Ok(()));
}

#[test]
fn each_input_to_the_policy_matters_to_the_shipped_trace() {
    for (from, to) in [
        (" priority ", " task "),
        ("shuffle skip", "shuffle order"),
        ("advance 1\n", "advance 0\n"),
        ("threshold_ns 1000000", "threshold_ns 999999"),
    ] {
        let error = replay(SHIPPED.replace(from, to)).expect_err(from);
        assert!(error.message.contains("states differ"), "{error}");
    }
}

#[test]
fn a_mismatch_names_the_scenario_the_line_and_both_states() {
    let error = replay(format!("{HEADER}\nacquire 0 1 task = 1:00000101")).unwrap_err();
    assert_eq!(
        error.to_string(),
        "line 5: scenario demo: the states differ under the fixed profile\n  \
         trace: 1:00000101\n  lock:  1:00000001"
    );
}

#[test]
fn other_encodings_and_line_ends_keep_their_line_numbers() {
    let text = format!("\u{feff}{HEADER} \t\n# a remark\nacquire 0 1 task = 2:00000001\n");
    let utf16 = |unit: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(unit).collect();
    for bytes in [
        text.replace('\n', "\r\n").into_bytes(),
        text.replace('\n', "\r").into_bytes(),
        utf16(u16::to_le_bytes),
        utf16(u16::to_be_bytes),
    ] {
        let error = replay(bytes).unwrap_err();
        assert_eq!(error.line, Some(6));
        assert!(error.message.contains("states differ"), "{error}");
    }
}

#[test]
fn a_malformed_or_impossible_line_is_named() {
    for (line, cause) in [
        ("aquire 0 0 task = 0:1", "`aquire` is none of"),
        ("acquire 0 0 task", "expected `acquire LOCK CPU"),
        ("acquire 0 0 irq = 0:1", "expected `acquire LOCK CPU"),
        ("acquire 0 0 task = 0:1 -:0", "each lock (1), found 2"),
        ("acquire 0 0 task = 1", "expected `HOLDER:WORD`"),
        ("acquire 0 0 task = 0:100000001", "not a 32-bit word"),
        ("acquire 0 9 task = 9:1", "CPU 9 is on no `cpus` line"),
        ("acquire 1 0 task = 0:1", "no lock 1"),
        ("release 0 = -:0", "nobody holds it"),
        ("cpus 16383:0", "not a CPU from 0 to 16382"),
        ("cpus 7:65535", "not a node from 0 to 65534"),
        ("cpus 1:0", "CPU 1 is listed twice"),
        ("locks 2", "already set"),
        ("locks 99999999999", "not a lock count"),
        ("advance -1", "not a time"),
        ("threshold_ns 18446744073709551616", "not a threshold"),
        ("shuffle maybe", "expected `shuffle order|skip`"),
        ("scenario", "expected `scenario NAME`"),
    ] {
        let error = replay(format!("{HEADER}{line}\nacquire 0 0 task = 0:1")).expect_err(line);
        assert_eq!(error.line, Some(4), "{error}");
        assert!(error.message.contains(cause), "{error}");
    }
}

#[test]
fn an_interrupted_holder_cannot_release() {
    let lines = "acquire 0 0 task = 0:1\nacquire 0 0 priority = 0:101\nrelease 0 = 0:1";
    let error = replay(format!("{HEADER}{lines}")).unwrap_err();
    assert_eq!(error.line, Some(6));
    assert!(error.message.contains("is interrupted"), "{error}");
}

#[test]
fn a_trace_needs_a_scenario_and_a_state() {
    for text in ["", HEADER] {
        assert!(replay(text).unwrap_err().message.contains("no state"));
    }
    assert_eq!(replay("release 0 = -:0").unwrap_err().line, Some(1));
}

/// The C would flush here, because its start time plus the threshold wraps.
#[test]
fn the_largest_threshold_never_flushes() {
    let lines = "threshold_ns 18446744073709551615
        acquire 0 0 task = 0:00000001
        acquire 0 2 task = 0:00000101
        acquire 0 3 task = 0:00100101
        acquire 0 16382 task = 0:fffc0101
        acquire 0 4 task = 0:00140101
        advance 9223372036854775808
        release 0 = 2:00140001
        acquire 0 0 task = 2:00040001
        release 0 = 3:00040001
        release 0 = 4:00040001
        release 0 = 0:fffc0001
        release 0 = 16382:00000001";
    assert_eq!(replay(format!("{HEADER}{lines}")), Ok(()));
}
