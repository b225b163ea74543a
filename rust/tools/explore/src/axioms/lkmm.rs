// SPDX-License-Identifier: GPL-2.0

//! The Linux-kernel memory model of Alglave, Maranget, McKenney, Parri and Stern, less RCU and
//! `spinlock_t`.

use super::Ruling;
use crate::execution::Execution;
use crate::program::Fences;
use crate::relation::Relation;

/// `current` selects Linux 7.3's version over 6.1's.
pub fn rule(x: &Execution, current: bool) -> Ruling {
    let (r, w) = (&x.reads, &x.writes);
    let (marked, plain) = (&x.set(|e| !e.plain), &x.set(|e| e.plain));
    let id = &(r | w);
    let since_6_1 = |step: Relation| if current { step.star() } else { id.clone() };
    let carry_dep = &since_6_1(&x.data * &x.rfi);
    let rmw_sequence = &since_6_1(&x.rf * &x.rmw);
    let addr = &(carry_dep * &x.addr);
    let dep = &(addr | carry_dep * &x.data);

    let mb = &x.across(Fences::WR);
    let rmb = &(r * x.across(Fences::RR) * r);
    let wmb = &(w * x.across(Fences::WW) * w);
    let po_rel = &(&x.po * x.releases());
    let nonrw_fence = &(mb | po_rel | x.acquires() * &x.po);
    let fence = &(nonrw_fence | wmb | rmb);

    let overwrite = &(&x.co | &x.fr);
    let to_w = (dep | carry_dep * &x.ctrl) * w | overwrite & &x.internal | addr * plain * wmb;
    let to_r = addr * r | dep * marked * &x.rfi;
    let cond_load = &x.rmw * &x.rfi * x.set(|e| e.lowered.follows_own_update);
    let ppo = to_r | to_w | fence | cond_load;

    let a_cumul = (&x.rfe * marked).optional() * (mb | po_rel);
    let cumul_fence = marked * (a_cumul | wmb) * marked * rmw_sequence;
    let reaches = &(cumul_fence.star() * marked * x.rfe.optional() * marked);
    let prop = &(marked * (overwrite - &x.internal).optional() * reaches);
    let hb = &(marked * (ppo | &x.rfe | (prop - id) & &x.internal) * marked);
    let pb = prop * mb * hb.star() * marked;
    if !hb.is_acyclic() || !pb.is_acyclic() {
        return Ruling::Forbidden;
    }

    let xbstar = &(hb | pb).star();
    let vis = &(reaches * (mb * marked * xbstar | xbstar & &x.internal));
    let w_pre_bounded = &(marked * (addr | fence).optional());
    let r_pre_bounded = &(marked * (addr | nonrw_fence | rmb).optional());
    let w_post_bounded = fence.optional() * marked * rmw_sequence;
    let r_post_bounded = (nonrw_fence | rmb).optional() * marked;
    let visible = &(mb * xbstar | w_post_bounded * vis);
    let ww_vis = &(fence | visible * w_pre_bounded);
    let wr_vis = &(fence | visible * r_pre_bounded);
    let rw_xbstar = &(fence | r_post_bounded * xbstar * w_pre_bounded);

    let pre_race = &x.relate(|a, b| a.thread != b.thread && (a.plain || b.plain));
    let incoherent =
        &x.rf & rw_xbstar.inverse() | &x.fr & wr_vis.inverse() | &x.co & ww_vis.inverse();
    if !(incoherent & pre_race).is_empty() {
        return Ruling::Forbidden;
    }

    // A location's accesses are all plain or all marked, so both writes of a race are plain.
    let ww_race = &x.co - (ww_vis & rw_xbstar & wr_vis);
    let wr_race = x.co.optional() * &x.rf - wr_vis - rw_xbstar.inverse();
    let rw_race = &x.fr - rw_xbstar;
    let races = (ww_race | wr_race | rw_race) & pre_race;
    let first = races.pairs().next();
    first.map_or(Ruling::Allowed, |(a, b)| {
        Ruling::Race(x.events[a].access, x.events[b].access)
    })
}
