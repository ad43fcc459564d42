// SPDX-License-Identifier: GPL-2.0

//! Faults that strike a whole command as it reaches the logical unit.

use super::armed::Armed;
use super::rule::Action;
use super::Injector;
use crate::model::platform::Platform;

impl<P: Platform> Injector<'_, P> {
    #[inline]
    pub fn may_hang(&self) -> bool {
        self.armed.has(Armed::HANG)
    }

    pub fn hangs(&self) -> bool {
        self.fire_each(|rule| rule.action == Action::Hang, |_| {})
    }
}
