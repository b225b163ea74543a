// SPDX-License-Identifier: GPL-2.0

//! Arm's model with mixed sizes (Alglave, Deacon, Grisenthwaite, Hacquard and Maranget), for
//! explicit accesses to normal memory.

use crate::execution::Execution;

pub fn allows(x: &Execution) -> bool {
    let (r, w) = (&x.reads, &x.writes);
    let (acquires, releases) = (&x.acquires(), &x.releases());
    let same_instruction = &x.relate(|a, b| a.access == b.access);
    let sca_class = &x.same_copy();
    let (po, po_loc) = (&(&x.po - same_instruction), &(&x.po_loc - same_instruction));

    let lwfs = po_loc * w * sca_class;
    let lrs = &(w * (po_loc - po_loc * w * po_loc) * r);
    let dep = &(&x.addr | &x.data);
    let dob = dep | &x.ctrl * w | &x.addr * po * w | dep * lrs;
    let aob = &x.rmw | &x.rmw * lrs * acquires;
    let bob = x.fenced() | releases * po * acquires | acquires * &x.po | &x.po * releases;
    let haz = r * po_loc * &x.fre;
    let obs = (&x.rfe | &x.coe | &x.fre) * sca_class;
    (lwfs | dob | aob | bob | haz | obs).is_acyclic()
}
