// SPDX-License-Identifier: GPL-2.0

//! The ladder as a picture. Lengths are in pixels.

use svg::node::element::{Circle, Element, Group, Path, Text};

use super::{Ladder, TIME_TITLE};
use crate::drawing::{self, colour, line, rectangle, width_of, BASELINE, MARGIN, ROW, TITLE_Y};
use crate::trace::label::{Row, Shape, Tone};

const PAD: i64 = 12;
/// What a lane takes besides its longest label.
const ARROW_ROOM: i64 = 110;
/// Half the size of an arrow's head, a cross or a dot.
const TIP: i64 = 4;
const PORTS_Y: i64 = TITLE_Y + ROW + PAD / 2;
const FIRST_ROW_Y: i64 = PORTS_Y + ROW + ROW / 2;
const RULE_COLOUR: &str = "#9aa4af";

impl Tone {
    fn colour(self) -> &'static str {
        match self {
            Self::Faint => colour::FAINT,
            Self::Plain => colour::PLAIN,
            Self::Alert => "#9a6700",
            Self::Resent => colour::BLUE,
            Self::Damaged => "#8a2fc4",
            Self::Lost => colour::RED,
        }
    }

    fn highlight(self) -> Option<&'static str> {
        match self {
            Self::Resent => Some("#e9f3ff"),
            Self::Damaged => Some("#f6ecff"),
            Self::Lost => Some("#ffe5e3"),
            _ => None,
        }
    }
}

fn text(content: &str, at: (i64, i64), anchor: &str, tone: Tone) -> Text {
    drawing::text(content, at, anchor, tone.colour())
}

/// `own` is the x of the sender's line, and `peer` that of the other port's.
fn draw(row: &Row, own: i64, peer: i64, y: i64) -> Vec<Element> {
    let (colour, way) = (row.tone.colour(), (peer - own).signum());
    let anchor = if way > 0 { "start" } else { "end" };
    let label = |y| text(&row.label(), (own + way * PAD, y), anchor, row.tone);
    let shaft_y = shaft_y(y);
    let shaft = |end| line((own, shaft_y), (end, shaft_y), colour);
    let above_shaft = label(shaft_y - TIP - 1);
    match (row.shape, row.tone) {
        (Shape::Gap, _) => {
            let middle = ((own + peer) / 2, y + BASELINE);
            vec![text(&format!("⋮ {}", row.label()), middle, "middle", row.tone).into()]
        }
        (Shape::Note, _) => {
            let dot = Circle::new().set("cx", own).set("cy", y).set("r", TIP + 1);
            vec![dot.set("fill", colour).into(), label(y + BASELINE).into()]
        }
        (Shape::Arrow, Tone::Lost) => {
            let (end, arm) = (peer - way * ARROW_ROOM * 2 / 3, TIP + 1);
            let stroke = |slope: i64| {
                let (from, to) = (shaft_y - slope * arm, shaft_y + slope * arm);
                line((end - arm, from), (end + arm, to), colour).set("stroke-width", 2.5)
            };
            vec![
                shaft(end).into(),
                stroke(1).into(),
                stroke(-1).into(),
                above_shaft.into(),
            ]
        }
        (Shape::Arrow, _) => {
            let mut parts = arrow(row.tone, own, peer, y);
            parts.push(above_shaft.into());
            parts
        }
    }
}

fn shaft_y(row_y: i64) -> i64 {
    row_y + ROW / 2 - TIP - 1
}

/// One that arrives, without its label.
fn arrow(tone: Tone, own: i64, peer: i64, y: i64) -> Vec<Element> {
    let (colour, y) = (tone.colour(), shaft_y(y));
    let back = (own - peer).signum() * TIP * 5 / 2;
    let outline = format!("M{peer},{y} l{back},-{TIP} v{} z", 2 * TIP);
    let head = Path::new().set("d", outline).set("fill", colour);
    let mut shaft = line((own, y), (peer + back, y), colour);
    if tone == Tone::Damaged {
        shaft = shaft.set("stroke-dasharray", "6 4");
    }
    vec![shaft.into(), head.into()]
}

impl Ladder {
    pub fn to_svg(&self, title: &str) -> String {
        let longest = |length: fn(&Row) -> usize| self.rows.iter().map(length).max().unwrap_or(0);
        let times_end = MARGIN + width_of(longest(|row| row.time().len()).max(TIME_TITLE.len()));
        let mut ports = vec![times_end + PAD + width_of(self.ports[0].len()) / 2];
        for lane in self.lane_widths() {
            ports.push(ports[ports.len() - 1] + width_of(lane) + ARROW_ROOM);
        }
        let remarks_x = ports[ports.len() - 1] + PAD;
        let remarks = longest(|row| row.remark().len()).max(self.ports[1].len());
        let captions = self
            .footer
            .iter()
            .map(String::len)
            .fold(title.len(), usize::max);
        let width = (remarks_x + width_of(remarks)).max(MARGIN + width_of(captions)) + MARGIN;
        let bottom = FIRST_ROW_Y + self.rows.len() as i64 * ROW;
        let height = bottom + self.footer.len() as i64 * ROW + MARGIN;
        let rows = || self.rows.iter().zip((FIRST_ROW_Y..).step_by(ROW as usize));

        let mut parts: Vec<Element> =
            vec![text(TIME_TITLE, (times_end, PORTS_Y), "end", Tone::Faint).into()];
        for (row, y) in rows() {
            let band = |colour| rectangle((0, y - ROW / 2), (width, ROW), colour).into();
            parts.extend(row.tone.highlight().map(band));
        }
        for (name, &x) in self.ports.iter().zip(&ports) {
            let name = text(name, (x, PORTS_Y), "middle", Tone::Plain);
            parts.push(name.set("font-weight", "bold").into());
            parts.push(line((x, PORTS_Y + PAD), (x, bottom), RULE_COLOUR).into());
        }
        for (row, y) in rows() {
            let span = self.span(row);
            let mut group = Group::new();
            for lane in span.lanes {
                let (left, right) = (ports[lane], ports[lane + 1]);
                let (own, peer) = if row.starts_at_left() {
                    (left, right)
                } else {
                    (right, left)
                };
                let parts = match lane == span.labelled {
                    true => draw(row, own, peer, y),
                    false => arrow(row.tone, own, peer, y),
                };
                group = parts.into_iter().fold(group, Group::add);
            }
            for (content, x, anchor, tone) in [
                (row.time(), times_end, "end", Tone::Faint),
                (row.remark(), remarks_x, "start", row.tone),
            ] {
                if !content.is_empty() {
                    group = group.add(text(&content, (x, y + BASELINE), anchor, tone));
                }
            }
            if matches!(row.tone, Tone::Lost | Tone::Damaged) {
                group = group.set("font-weight", "bold");
            }
            parts.push(group.into());
        }
        for (caption, y) in self
            .footer
            .iter()
            .zip((bottom + ROW..).step_by(ROW as usize))
        {
            parts.push(text(caption, (MARGIN, y), "start", Tone::Faint).into());
        }
        drawing::document(title, (width, height), parts)
    }
}
