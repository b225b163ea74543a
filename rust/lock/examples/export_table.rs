// SPDX-License-Identifier: GPL-2.0

//! Prints the ordering table for programs in other languages, with a tab between cells.
//!
//! The first row names the profiles, the second says how each swaps the tail, and each of the
//! others is a site. It builds with a bare `rustc`.

#[allow(dead_code)]
#[path = "../orderings.rs"]
mod orderings;

use orderings::{Profile, Site};

fn row(title: &str, cell: impl Fn(Profile) -> String) {
    println!("{title}\t{}", Profile::ALL.map(cell).join("\t"));
}

fn main() {
    row("Site\tAccess", |profile| profile.name().into());
    row("\t", |profile| format!("{:?}", profile.tail_swap()));
    for &site in Site::ALL {
        let title = format!("{}\t{:?}", site.name(), site.access());
        row(&title, |profile| format!("{:?}", profile.order(site)));
    }
}
