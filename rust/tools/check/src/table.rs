// SPDX-License-Identifier: GPL-2.0

//! A column of the ordering table that can be changed at run time.

use cna_lock::orderings::{Access, Order, Profile, Site, TailSwap};
use std::fmt::{self, Display};

/// The orderings under test.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Table {
    /// The profile that it started as.
    pub profile: Profile,
    pub orders: [Order; Site::ALL.len()],
    pub tail_swap: TailSwap,
}

pub const TAIL_SWAPS: [TailSwap; 3] = [TailSwap::Exchange, TailSwap::CasOnce, TailSwap::CasLoop];

pub fn tail_swap_name(tail_swap: TailSwap) -> &'static str {
    match tail_swap {
        TailSwap::Exchange => "exchange",
        TailSwap::CasOnce => "cas-once",
        TailSwap::CasLoop => "cas-loop",
    }
}

pub fn order_name(order: Order) -> &'static str {
    match order {
        Order::Relaxed => "relaxed",
        Order::Acquire => "acquire",
        Order::Release => "release",
        Order::Wmb => "wmb",
        Order::Full => "full",
    }
}

/// The orders that `site` can take, weakest first.
pub fn orders_of(site: Site) -> &'static [Order] {
    match site.access() {
        Access::Load => &[Order::Relaxed, Order::Acquire],
        Access::Store => &[Order::Relaxed, Order::Release],
        Access::Update => &[Order::Relaxed, Order::Acquire, Order::Release, Order::Full],
        Access::Fence => &[Order::Relaxed, Order::Wmb, Order::Full],
    }
}

fn is_classic(site: Site) -> bool {
    site.name().starts_with("Classic")
}

impl Table {
    pub fn new(profile: Profile) -> Self {
        Self {
            profile,
            orders: std::array::from_fn(|site| profile.order(Site::ALL[site])),
            tail_swap: profile.tail_swap(),
        }
    }

    pub fn order(&self, site: Site) -> Order {
        self.orders[site as usize]
    }

    pub fn with(mut self, site: Site, order: Order) -> Self {
        self.orders[site as usize] = order;
        self
    }

    /// The table with only those changes that concern the classic lock, or only the others.
    pub fn restricted(&self, to_classic: bool) -> Self {
        let mut table = Self::new(self.profile);
        if !to_classic {
            table.tail_swap = self.tail_swap;
        }
        let sites = Site::ALL.iter().filter(|&&it| is_classic(it) == to_classic);
        sites.fold(table, |table, &site| table.with(site, self.order(site)))
    }

    /// Whether joining the queue is meant to take a bounded number of steps. It is unless the
    /// user has asked for the loop, so a loop that slips into another profile is caught.
    pub fn promises_bounded_join(&self) -> bool {
        let is_changed = self.tail_swap != self.profile.tail_swap();
        self.tail_swap != TailSwap::CasLoop || !(is_changed || self.profile == Profile::Paper)
    }

    pub fn with_tail_swap(self, tail_swap: TailSwap) -> Self {
        Self { tail_swap, ..self }
    }
}

/// The options that select this table.
impl Display for Table {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "--ordering {}", self.profile.name())?;
        if self.tail_swap != self.profile.tail_swap() {
            write!(f, " --tail-swap {}", tail_swap_name(self.tail_swap))?;
        }
        for &site in Site::ALL {
            if self.order(site) != self.profile.order(site) {
                write!(f, " --set {}={}", site.name(), order_name(self.order(site)))?;
            }
        }
        Ok(())
    }
}
