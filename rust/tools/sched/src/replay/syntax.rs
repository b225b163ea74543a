// SPDX-License-Identifier: GPL-2.0

//! The trace format.

use super::Error;
use cna_lock::node::Group;
use cna_lock::word::{Word, MAX_CPUS};
use std::fmt;

/// Far more than a line of states can usefully list; it keeps a typo from exhausting memory.
const MAX_LOCKS: u64 = 65_536;

/// The form of each line, for error messages.
const FORMS: [&str; 8] = [
    "scenario NAME",
    "cpus CPU:NODE...",
    "locks N",
    "threshold_ns N",
    "advance N",
    "shuffle order|skip",
    "acquire LOCK CPU task|priority = STATE...",
    "release LOCK = STATE...",
];

pub enum Line {
    Scenario(String),
    Event(Event),
}

/// A line within a scenario.
pub enum Event {
    Cpus(Vec<(u32, Group)>),
    Locks(usize),
    Threshold(u64),
    Advance(u64),
    Shuffle { skip: bool },
    Operation(Operation, Vec<LockState>),
}

#[derive(Clone, Copy)]
pub enum Operation {
    Acquire {
        lock: usize,
        cpu: u32,
        priority: bool,
    },
    Release {
        lock: usize,
    },
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub struct LockState {
    pub holder: Option<u32>,
    pub word: Word,
}

impl fmt::Display for LockState {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.holder {
            Some(cpu) => write!(f, "{cpu}:{:08x}", self.word.0),
            None => write!(f, "-:{:08x}", self.word.0),
        }
    }
}

impl fmt::Display for Operation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Acquire {
                lock,
                cpu,
                priority,
            } => {
                let kind = if priority { "priority" } else { "task" };
                write!(f, "acquire {lock} {cpu} {kind}")
            }
            Self::Release { lock } => write!(f, "release {lock}"),
        }
    }
}

impl fmt::Display for Event {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Cpus(cpus) => {
                f.write_str("cpus")?;
                let mut cpus = cpus.iter();
                cpus.try_for_each(|(cpu, node)| write!(f, " {cpu}:{}", node.0))
            }
            Self::Locks(count) => write!(f, "locks {count}"),
            Self::Threshold(ns) => write!(f, "threshold_ns {ns}"),
            Self::Advance(ns) => write!(f, "advance {ns}"),
            Self::Shuffle { skip: true } => f.write_str("shuffle skip"),
            Self::Shuffle { skip: false } => f.write_str("shuffle order"),
            Self::Operation(operation, states) => {
                write!(f, "{operation} =")?;
                states.iter().try_for_each(|state| write!(f, " {state}"))
            }
        }
    }
}

/// The lines that say something, with their numbers.
pub fn parse(bytes: &[u8]) -> Result<Vec<(usize, Line)>, Error> {
    let text = decode(bytes).replace("\r\n", "\n");
    let mut lines = Vec::new();
    for (number, line) in (1..).zip(text.split(['\n', '\r'])) {
        // Joining files leaves byte-order marks at the start of later lines too.
        let line = line.trim_start_matches('\u{feff}').trim();
        if !line.is_empty() && !line.starts_with('#') {
            let line = parse_line(line).map_err(|cause| Error::at(number, cause))?;
            lines.push((number, line));
        }
    }
    Ok(lines)
}

/// UTF-8, or UTF-16 with its mark. A bad byte matters only where it makes a line malformed.
fn decode(bytes: &[u8]) -> String {
    let unit = match bytes {
        [0xff, 0xfe, ..] => u16::from_le_bytes,
        [0xfe, 0xff, ..] => u16::from_be_bytes,
        _ => return String::from_utf8_lossy(bytes).into_owned(),
    };
    let units = bytes.chunks(2).map(|pair| match *pair {
        [first, second] => unit([first, second]),
        _ => char::REPLACEMENT_CHARACTER as u16,
    });
    String::from_utf16_lossy(&units.collect::<Vec<_>>())
}

fn parse_line(line: &str) -> Result<Line, String> {
    let words: Vec<_> = line.split_whitespace().collect();
    Ok(Line::Event(match words[..] {
        ["scenario", _, ..] => return Ok(Line::Scenario(words[1..].join(" "))),
        ["cpus", _, ..] => Event::Cpus(each(&words[1..], placement)?),
        ["locks", count] => Event::Locks(number(count, "a lock count", MAX_LOCKS)? as usize),
        ["threshold_ns", ns] => Event::Threshold(number(ns, "a threshold", u64::MAX)?),
        ["advance", ns] => Event::Advance(number(ns, "a time", u64::MAX)?),
        ["shuffle", side @ ("order" | "skip")] => Event::Shuffle {
            skip: side == "skip",
        },
        ["acquire", lock, cpu, kind @ ("task" | "priority"), "=", _, ..] => {
            let (lock, cpu, priority) = (lock_number(lock)?, cpu_number(cpu)?, kind == "priority");
            let operation = Operation::Acquire {
                lock,
                cpu,
                priority,
            };
            Event::Operation(operation, each(&words[5..], state)?)
        }
        ["release", lock, "=", _, ..] => {
            let lock = lock_number(lock)?;
            Event::Operation(Operation::Release { lock }, each(&words[3..], state)?)
        }
        _ => return Err(malformed(words[0], line)),
    }))
}

fn malformed(keyword: &str, line: &str) -> String {
    let keywords = FORMS.map(|form| form.split(' ').next().unwrap_or(form));
    match keywords.iter().position(|known| *known == keyword) {
        Some(index) => format!("expected `{}`, found {}", FORMS[index], quote(line)),
        None => format!("{} is none of {}", quote(keyword), keywords.join(", ")),
    }
}

/// Input, made safe and short enough for a terminal.
fn quote(text: &str) -> String {
    let start: String = text.chars().take(60).collect();
    let more = if start.len() < text.len() { "..." } else { "" };
    format!("`{}{more}`", start.escape_debug())
}

fn each<T>(words: &[&str], parse: fn(&str) -> Result<T, String>) -> Result<Vec<T>, String> {
    words.iter().copied().map(parse).collect()
}

fn number(word: &str, what: &str, max: u64) -> Result<u64, String> {
    let value = word.parse().ok().filter(|value| *value <= max);
    value.ok_or_else(|| format!("{} is not {what} from 0 to {max}", quote(word)))
}

fn lock_number(word: &str) -> Result<usize, String> {
    Ok(number(word, "a lock", MAX_LOCKS - 1)? as usize)
}

fn cpu_number(word: &str) -> Result<u32, String> {
    Ok(number(word, "a CPU", (MAX_CPUS - 1).into())? as u32)
}

fn pair<'a>(word: &'a str, form: &str) -> Result<(&'a str, &'a str), String> {
    let halves = word.split_once(':');
    halves.ok_or_else(|| format!("expected `{form}`, found {}", quote(word)))
}

fn placement(word: &str) -> Result<(u32, Group), String> {
    let (cpu, node) = pair(word, "CPU:NODE")?;
    let node = number(node, "a node", (Group::PRIORITY.0 - 1).into())?;
    Ok((cpu_number(cpu)?, Group(node as u16)))
}

fn state(text: &str) -> Result<LockState, String> {
    let (holder, word) = pair(text, "HOLDER:WORD")?;
    let holder = (holder != "-").then(|| cpu_number(holder)).transpose()?;
    let word = u32::from_str_radix(word, 16)
        .map(Word)
        .map_err(|_| format!("{} is not a 32-bit word in hexadecimal", quote(word)))?;
    Ok(LockState { holder, word })
}
