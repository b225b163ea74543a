// SPDX-License-Identifier: GPL-2.0

//! The Power model of Alglave, Maranget and Tautschnig.

use crate::execution::Execution;
use crate::model::Pairing;
use crate::program::Fences;
use crate::relation::Relation;

pub fn allows(x: &Execution) -> bool {
    let w = &x.writes;
    let (sync, fence) = (x.across(Fences::WR), &x.fenced());
    let hb = &(preserved_program_order(x) | fence | &x.rfe);
    let hbstar = &hb.star();
    let propbase = &(x.rfe.optional() * fence * hbstar);
    let chapo = (&x.fre | &x.coe).optional() * x.rfe.optional();
    let prop = &(w * propbase * w | chapo * propbase.star() * sync * hbstar);
    let exclusive = &x.set(|event| event.lowered.pairing == Pairing::Exclusive);

    hb.is_acyclic()
        && (&x.co | prop).is_acyclic()
        && (&x.fre * prop * hbstar).is_irreflexive()
        && (&x.co | exclusive * &x.po * exclusive).is_acyclic()
}

/// Orders the initiation (`i`) and commit (`c`) of instructions.
fn preserved_program_order(x: &Execution) -> Relation {
    let dd = &(&x.addr | &x.data);
    let mut ci = &x.coe * &x.rfe & &x.po_loc;
    let mut ii = dd | &x.rfi | &x.fre * &x.rfe & &x.po_loc;
    let mut cc = dd | &x.po_loc | &x.ctrl | &x.addr * &x.po;
    let mut ic = Relation::empty(x.events.len());
    loop {
        let next = (
            &ci | &ci * &ii | &cc * &ci,
            &ii | &ci | &ic * &ci | &ii * &ii,
            &cc | &ci | &ci * &ic | &cc * &cc,
            &ic | &ii | &cc | &ic * &cc | &ii * &ic,
        );
        if (&next.0, &next.1, &next.2, &next.3) == (&ci, &ii, &cc, &ic) {
            return &x.reads * (ii * &x.reads | ic * &x.writes);
        }
        (ci, ii, cc, ic) = next;
    }
}
