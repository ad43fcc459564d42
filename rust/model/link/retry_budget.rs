// SPDX-License-Identifier: GPL-2.0

//! The meaning of `retry_limit`, on either protocol.

/// Counts the retries since a command last made progress. A `Point` is where a retry starts.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct RetryBudget<Point> {
    furthest: Point,
    retries: u16,
}

impl<Point: Ord> RetryBudget<Point> {
    #[inline]
    pub(super) fn new(start: Point) -> Self {
        Self {
            furthest: start,
            retries: 0,
        }
    }

    /// Counts a retry from `point`, and returns whether `limit` allows it.
    pub(super) fn try_spend(&mut self, point: Point, limit: u8) -> bool {
        if point > self.furthest {
            *self = Self::new(point);
        }
        self.retries = self.retries.saturating_add(1);
        self.retries <= limit.into()
    }

    #[inline]
    pub(super) fn retries(&self) -> u16 {
        self.retries
    }
}
