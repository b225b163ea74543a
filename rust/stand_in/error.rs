// SPDX-License-Identifier: GPL-2.0

//! Error numbers.

use crate::{bindings, ffi::c_int};

#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Error(c_int);

pub type Result<T = (), E = Error> = core::result::Result<T, E>;

impl Error {
    pub fn to_errno(self) -> c_int {
        self.0
    }
}

pub mod code {
    macro_rules! codes {
        ($($name:ident)*) => {
            $(pub const $name: super::Error = super::Error(-(crate::bindings::$name as i32));)*
        };
    }
    codes!(E2BIG EAGAIN EBUSY EFAULT EINVAL ENODEV ENOMEM EOPNOTSUPP EPERM ETIMEDOUT);
}

pub fn to_result(status: c_int) -> Result {
    match status {
        0.. => Ok(()),
        _ => Err(Error(status)),
    }
}

pub fn from_err_ptr<T>(pointer: *mut T) -> Result<*mut T> {
    match pointer.addr().wrapping_neg() {
        number @ 1.. if number <= bindings::MAX_ERRNO as usize => Err(Error(-(number as c_int))),
        _ => Ok(pointer),
    }
}
