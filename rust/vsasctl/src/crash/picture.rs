// SPDX-License-Identifier: GPL-2.0

//! Writes, flushes and marks over time, with a lane for each device. Lengths are in pixels.

use std::collections::HashSet;
use std::ops::Range;

use svg::node::element::{Element, Title};

use super::history::{Cut, Step};
use super::ranges::Blocks;
use super::report::{describe_loss, describe_step};
use super::space::{Space, State};
use crate::drawing::{
    self, colour, line, rectangle, text, width_of, BASELINE, MARGIN, ROW, TITLE_Y,
};
use crate::report::printable;

const LEFT: i64 = 104;
const PLOT_WIDTH: i64 = 780;
const WIDTH: i64 = LEFT + PLOT_WIDTH + MARGIN;
const LANE_HEIGHT: i64 = 150;
const GAP: i64 = 6;
const WIDEST_WRITE: i64 = 14;
const THINNEST_WRITE: i64 = 3;
const MARKS_Y: i64 = TITLE_Y + 2 * ROW;
const FIRST_LANE_Y: i64 = MARKS_Y + 2 * ROW;
/// Around a state, this many steps are drawn, or as many as hold its losses.
const STEPS_AROUND: usize = 100;
const LONGEST_MARK: usize = 16;
const MOST_CAPTIONS: usize = 4;

const DASHED: &str = "5 4";
const SAFE: &str = "#57606a";
const DIRTY: &str = "#e3a008";
const LATER: &str = "#cbd2d9";
const MARK: &str = "#1a7f37";

fn shorten(text: &str, most: usize) -> String {
    match text.char_indices().nth(most) {
        Some((end, _)) => format!("{}…", &text[..end]),
        None => text.into(),
    }
}

fn window(space: &Space, state: Option<&State>) -> Range<Cut> {
    let last = space.history.last_cut();
    let Some(state) = state else { return 0..last };
    let end = (state.cut() + STEPS_AROUND / 4).max(STEPS_AROUND).min(last);
    let first_loss = state.lost().first();
    let first_loss = first_loss.map_or(end, |loss| space.history.begun_at[loss.write]);
    let start = first_loss.saturating_sub(STEPS_AROUND / 10);
    start.min(end.saturating_sub(STEPS_AROUND))..end
}

/// Gives the edges of the writes equal steps, since a filesystem writes to a few distant places.
struct Lane {
    top: i64,
    edges: Vec<u64>,
}

impl Lane {
    fn y(&self, lba: u64) -> i64 {
        let place = self.edges.partition_point(|&edge| edge < lba) as i64;
        self.top + GAP + place * (LANE_HEIGHT - 2 * GAP) / (self.edges.len() as i64 - 1).max(1)
    }
}

struct Picture<'a> {
    space: &'a Space,
    state: Option<&'a State>,
    steps: Range<Cut>,
    lanes: Vec<Lane>,
    parts: Vec<Element>,
    /// A long recording has many steps to a pixel, and one of each look is enough.
    drawn: HashSet<(i64, i64, &'static str)>,
}

impl Picture<'_> {
    fn x(&self, cut: Cut) -> i64 {
        LEFT + (cut - self.steps.start) as i64 * PLOT_WIDTH / self.steps.len().max(1) as i64
    }

    fn middle(&self, place: usize) -> i64 {
        (self.x(place) + self.x(place + 1)) / 2
    }

    fn bottom(&self) -> i64 {
        FIRST_LANE_Y + self.lanes.len() as i64 * (LANE_HEIGHT + ROW) - ROW
    }

    fn unless_later(&self, place: usize, colour: &'static str) -> &'static str {
        match self.state {
            Some(state) if place >= state.cut() => LATER,
            _ => colour,
        }
    }

    fn tooltip(&self, place: usize) -> Title {
        let history = &self.space.history;
        drawing::title(&describe_step(history, history.steps[place]))
    }

    fn draw_lanes(&mut self) {
        for (number, track) in self.space.history.tracks.iter().enumerate() {
            let mut edges = Vec::new();
            for &step in &self.space.history.steps[self.steps.clone()] {
                let Step::WriteBegins(write) = step else {
                    continue;
                };
                let write = &self.space.history.writes[write];
                if write.track == number {
                    edges.extend([write.blocks.start, write.blocks.end]);
                }
            }
            for loss in self.state.iter().flat_map(|state| state.lost()) {
                if self.space.history.writes[loss.write].track == number {
                    edges.extend(loss.blocks.iter().flat_map(|run| [run.start, run.end]));
                }
            }
            edges.sort_unstable();
            edges.dedup();
            let top = FIRST_LANE_Y + number as i64 * (LANE_HEIGHT + ROW);
            let lane = Lane { top, edges };
            let name = text(&track.name, (LEFT, top - GAP), "start", colour::PLAIN);
            self.parts.extend::<[Element; 3]>([
                rectangle((LEFT, top), (PLOT_WIDTH, LANE_HEIGHT), "#f6f8fa").into(),
                name.set("font-weight", "bold").into(),
                text("LBA", (LEFT - GAP, top - GAP), "end", colour::FAINT).into(),
            ]);
            let mut free = top;
            for &lba in &lane.edges {
                if lane.y(lba) >= free {
                    let at = (LEFT - GAP, lane.y(lba) + BASELINE);
                    let label = text(&lba.to_string(), at, "end", colour::FAINT);
                    self.parts.push(label.into());
                    free = lane.y(lba) + ROW;
                }
            }
            self.lanes.push(lane);
        }
    }

    /// The text over the step at `place` if that is a mark, and the room that it takes.
    fn mark_label(&self, place: usize) -> Option<(String, Range<i64>)> {
        let Step::Mark(mark) = self.space.history.steps[place] else {
            return None;
        };
        let label = shorten(&self.space.history.marks[mark].to_text(), LONGEST_MARK);
        let width = width_of(label.chars().count());
        let start = (self.middle(place) - width / 2).min(WIDTH - width);
        Some((label, start..start + width + GAP))
    }

    fn draw_flushes_and_marks(&mut self) {
        let (history, mut free) = (&self.space.history, 0);
        let cut = self.state.map_or(0, State::cut);
        // The last mark before the cut matters most, so the labels are placed around it.
        let is_mark = |&place: &usize| matches!(history.steps[place], Step::Mark(_));
        let last_mark = (self.steps.start..cut).rfind(is_mark);
        let reserved = last_mark.and_then(|place| self.mark_label(place));
        let reserved = reserved.map_or(0..0, |(_, span)| span);
        for place in self.steps.clone() {
            let x = self.middle(place);
            let (top, bottom, colour, is_dashed) = match history.steps[place] {
                Step::FlushEnds(flush) => {
                    let flush = &history.flushes[flush];
                    let top = self.lanes[flush.track].top;
                    (top, top + LANE_HEIGHT, colour::BLUE, !flush.is_honoured)
                }
                Step::Mark(_) => (MARKS_Y + GAP, MARKS_Y + ROW - GAP, MARK, false),
                _ => continue,
            };
            let colour = self.unless_later(place, colour);
            if self.drawn.insert((x, top, colour)) {
                let mut line = line((x, top), (x, bottom), colour).add(self.tooltip(place));
                if is_dashed {
                    line = line.set("stroke-dasharray", DASHED);
                }
                self.parts.push(line.into());
            }
            if let Some((label, span)) = self.mark_label(place) {
                let crowds = span.start < reserved.end && reserved.start < span.end;
                if last_mark == Some(place) || (span.start >= free && !crowds) {
                    let label = text(&label, (span.start, MARKS_Y), "start", colour);
                    self.parts.push(label.into());
                    free = span.end;
                }
            }
        }
    }

    fn draw_blocks(&mut self, write: usize, blocks: &Blocks, colour: &'static str) {
        let place = self.space.history.begun_at[write] - 1;
        let lane = &self.lanes[self.space.history.writes[write].track];
        let width = (self.x(place + 1) - self.x(place) - 1).clamp(2, WIDEST_WRITE);
        let (x, y) = (self.middle(place) - width / 2, lane.y(blocks.start));
        let height = (lane.y(blocks.end) - y).max(THINNEST_WRITE);
        if self.drawn.insert((x, y, colour)) {
            let shape = rectangle((x, y), (width, height), colour).add(self.tooltip(place));
            self.parts.push(shape.into());
            if colour == colour::RED {
                let corner = (x - BASELINE, y - BASELINE);
                let ring = rectangle(
                    corner,
                    (width + 2 * BASELINE, height + 2 * BASELINE),
                    "none",
                );
                let ring = ring.set("stroke", colour).set("rx", BASELINE);
                self.parts.push(ring.into());
            }
        }
    }

    fn draw_writes(&mut self) {
        let space = self.space;
        for place in self.steps.clone() {
            if let Step::WriteBegins(write) = space.history.steps[place] {
                let is_dirty = |state: &State| space.is_dirty(write, state.cut());
                let colour = [SAFE, DIRTY][usize::from(self.state.is_some_and(is_dirty))];
                let blocks = &space.history.writes[write].blocks;
                self.draw_blocks(write, blocks, self.unless_later(place, colour));
            }
        }
        let Some(state) = self.state else { return };
        for loss in state.lost() {
            for blocks in &loss.blocks {
                self.draw_blocks(loss.write, blocks, colour::RED);
            }
        }
        let (x, top) = (self.x(state.cut()), MARKS_Y - ROW + GAP);
        let cut = line((x, MARKS_Y + GAP), (x, self.bottom() + GAP), colour::RED);
        let label = text(
            "power cut",
            (x.min(WIDTH - width_of(6)), top),
            "middle",
            colour::RED,
        );
        self.parts.extend::<[Element; 2]>([
            cut.set("stroke-width", 2.5).into(),
            label.set("font-weight", "bold").into(),
        ]);
    }

    fn draw_legend(&mut self, y: i64) {
        let mut entries = match self.state {
            None => vec![("■ write", SAFE)],
            Some(_) => vec![
                ("■ safe write", SAFE),
                ("■ in the cache, kept", DIRTY),
                ("■ lost", colour::RED),
            ],
        };
        entries.extend([("│ flush", colour::BLUE), ("╵ mark", MARK)]);
        if (self.space.history.flushes.iter()).any(|flush| !flush.is_honoured) {
            entries.push(("┆ ignored flush", colour::BLUE));
        }
        let mut x = LEFT;
        for (label, colour) in entries {
            self.parts.push(text(label, (x, y), "start", colour).into());
            x += width_of(label.chars().count() + 2);
        }
    }
}

/// The whole recording, or the steps around `state`.
pub fn draw(space: &Space, state: Option<&State>, title: &str) -> String {
    let mut picture = Picture {
        space,
        state,
        steps: window(space, state),
        lanes: Vec::new(),
        parts: Vec::new(),
        drawn: HashSet::new(),
    };
    picture.draw_lanes();
    picture.draw_flushes_and_marks();
    picture.draw_writes();
    let mut y = picture.bottom() + ROW;
    picture.draw_legend(y);
    let (Range { start, end }, last) = (&picture.steps, space.history.last_cut());
    let axis = format!("Left to right: steps {start} to {end} of {last}. LBAs are not to scale.");
    let mut captions = vec![(axis, colour::FAINT)];
    if let Some(state) = state {
        let (shown, others) = (state.lost()).split_at(state.lost().len().min(MOST_CAPTIONS));
        let losses = shown.iter().map(|loss| describe_loss(space, loss, state));
        captions.extend(losses.map(|loss| (format!("Lost: {loss}"), colour::RED)));
        if !others.is_empty() {
            captions.push((format!("and {} more", others.len()), colour::RED));
        }
    }
    let most = (PLOT_WIDTH / width_of(1)) as usize;
    for (caption, colour) in captions {
        y += ROW;
        let caption = text(&shorten(&caption, most), (LEFT, y), "start", colour);
        picture.parts.push(caption.into());
    }
    let title = shorten(&printable(title), most);
    drawing::document(&title, (WIDTH, y + MARGIN), picture.parts)
}
