// SPDX-License-Identifier: GPL-2.0

//! RVWMO, the RISC-V weak memory ordering. Comments give the numbers of its rules.
//!
//! As in herd7's mixed-size variant, the rules apply to each cell of an access apart. That variant
//! also lets an aligned access tear, which RVWMO forbids, and so does this.

use crate::execution::Execution;
use crate::model::Pairing;

pub fn allows(x: &Execution) -> bool {
    let (r, w) = (&x.reads, &x.writes);
    let paired = |pairing| x.set(|event| event.lowered.pairing == pairing);
    let (amo, exclusive) = (&paired(Pairing::Amo), &paired(Pairing::Exclusive));
    let same_source = x.relate(|a, b| a.position == b.position);
    let dep = &(&x.addr | &x.data);
    // The branch that retries a store-conditional depends on the store.
    let ctrl = (exclusive * x.rmw.inverse()).optional() * &x.ctrl;

    let ppo = &x.po_loc * w // 1
        | r * (&x.po_loc - &x.po_loc * w * &x.po_loc - same_source) * r // 2
        | (amo | exclusive) * &x.rfi // 3
        | x.fenced() // 4
        | &x.po * x.releases() // 6
        | &x.rmw // 8
        | dep // 9, 10
        | ctrl * w // 11
        | dep * &x.rfi // 12
        | &x.addr * &x.po * w; // 13

    // An AMO is one operation, so what is ordered with either half is ordered with both.
    let halves = &(amo * x.relate(|a, b| a.access == b.access));
    let edges = ((&x.co | &x.rfe | &x.fr) * x.same_copy() | ppo) - halves;
    (halves.optional() * edges * halves.optional()).is_acyclic()
}
