// SPDX-License-Identifier: GPL-2.0

//! How the parts of a ladder share a terminal's width. Text that does not fit is wrapped.

use super::{Ladder, NARROWEST_LANE, TIME_TITLE};
use crate::trace::label::Shape;

/// What an arrow takes besides its label.
pub(super) const ARROW_ROOM: usize = 8;
/// The least that a lane shrinks to: enough for the name of the port above it.
const TIGHTEST_LANE: usize = ARROW_ROOM + 4;
/// The least room for remarks, and for the name of the last port.
const TIGHTEST_MARGIN: usize = "discarded".len();

pub(super) struct Columns {
    pub(super) time: usize,
    /// Between two ports' lines.
    pub(super) lanes: Vec<usize>,
    pub(super) remarks: usize,
    pub(super) all: usize,
}

/// Takes from the widest lane that is above its floor, until together they fit in `room`.
fn shrink(lanes: &mut [usize], floors: &[usize], room: usize) {
    while lanes.iter().sum::<usize>() > room {
        let loose = lanes
            .iter_mut()
            .zip(floors)
            .filter(|(lane, floor)| **lane > **floor);
        match loose.max_by_key(|(lane, _)| **lane) {
            Some((widest, _)) => *widest -= 1,
            None => return,
        }
    }
}

impl Columns {
    pub(super) fn of(ladder: &Ladder, width: Option<usize>) -> Self {
        let all = width.unwrap_or(usize::MAX);
        let times = ladder.rows.iter().map(|row| row.time().len());
        let time = times.fold(TIME_TITLE.len(), usize::max);
        let remarked = ladder.rows.iter().filter(|row| row.shape != Shape::Banner);
        let remarks = remarked
            .map(|row| row.remark().len())
            .fold(TIGHTEST_MARGIN, usize::max);
        let labels = ladder.label_widths();
        let lane_for = |least: usize| {
            labels
                .iter()
                .map(move |&label| (label + ARROW_ROOM).max(least))
        };
        let mut lanes: Vec<_> = lane_for(NARROWEST_LANE + ARROW_ROOM).collect();
        // Each port has its line, and a space follows the time and the last line.
        let room = all.saturating_sub(time + ladder.ports.len() + 2);
        let unwrapped: Vec<_> = lane_for(TIGHTEST_LANE).collect();
        shrink(&mut lanes, &unwrapped, room.saturating_sub(remarks));
        let reserved = remarks.min((room / 5).max(TIGHTEST_MARGIN));
        shrink(
            &mut lanes,
            &vec![TIGHTEST_LANE; labels.len()],
            room.saturating_sub(reserved),
        );
        Self {
            time,
            remarks: room.saturating_sub(lanes.iter().sum()).max(TIGHTEST_MARGIN),
            lanes,
            all,
        }
    }
}

/// Lines of up to `width` characters, broken at a space where there is one. There is at least one.
pub(super) fn wrap(mut text: &str, width: usize) -> Vec<&str> {
    let mut lines = Vec::new();
    while let Some((limit, next)) = text.char_indices().nth(width.max(1)) {
        let space = text[..limit + next.len_utf8()]
            .rfind(' ')
            .filter(|&at| at > 0);
        let (line, rest) = text.split_at(space.unwrap_or(limit));
        lines.push(line);
        text = rest.trim_start();
    }
    lines.push(text);
    lines
}
