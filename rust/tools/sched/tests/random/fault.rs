// SPDX-License-Identifier: GPL-2.0

//! Ways for the platform to break a lock whose source is sound.

use cna_lock::{node::Node, step::Step};
use cna_sched::{Access, Action, ContextId, Machine, Operation};
use std::mem::offset_of;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fault {
    /// A compare-and-swap always reports success.
    FalseSuccess,
    /// An exchange writes nothing.
    LostSwap,
    /// An exchange reports an empty queue.
    HiddenPredecessor,
    /// A load reports zero.
    BlindLoad,
    /// The access that follows this branch writes nothing.
    LostWriteAfter(Step),
    /// A hand-over writes nothing.
    LostGrant,
    /// An unlock writes nothing.
    LostUnlock,
    /// The lock is never told that a waiter has priority.
    IgnoredPriority,
    /// The lock's clock stands still.
    StuckClock,
}

fn is_grant(access: Access) -> bool {
    access.address.addr() % align_of::<Node>() == offset_of!(Node, grant)
}

/// Steps `id`, whose previous step ended with the branch `after`.
pub fn step(machine: &mut Machine, id: ContextId, after: Option<Step>, fault: Option<Fault>) {
    let (Some(fault), Some(Action::Access(access))) = (fault, machine.next_action(id)) else {
        return machine.step(id);
    };
    match (fault, access.operation) {
        (Fault::FalseSuccess, Operation::CompareExchange { expected, .. }) => {
            machine.step_misreading(id, expected as u32);
        }
        (Fault::HiddenPredecessor, Operation::Swap(_)) | (Fault::BlindLoad, Operation::Load) => {
            machine.step_misreading(id, 0);
        }
        (Fault::LostSwap, Operation::Swap(_)) => machine.step_losing_write(id),
        (Fault::LostUnlock, Operation::Store(0)) if access.bytes == 1 => {
            machine.step_losing_write(id);
        }
        (Fault::LostGrant, Operation::Store(1..)) if is_grant(access) => {
            machine.step_losing_write(id);
        }
        (Fault::LostWriteAfter(step), _) if after == Some(step) => machine.step_losing_write(id),
        _ => machine.step(id),
    }
}
