// SPDX-License-Identifier: GPL-2.0

//! The ladder as a picture. Lengths are in pixels.

use svg::node::element::{Circle, Element, Group, Path, Text};

use super::{Ladder, NARROWEST_LANE, TIME_TITLE};
use crate::drawing::{self, colour, line, rectangle, width_of, BASELINE, MARGIN, ROW, TITLE_Y};
use crate::trace::label::{Row, Shape, Tone};

const PAD: i64 = 12;
/// What a lane takes besides its longest label.
const ARROW_ROOM: i64 = 110;
/// Half the size of an arrow's head, a cross or a dot.
const TIP: i64 = 4;
const PORTS_Y: i64 = TITLE_Y + ROW + PAD / 2;
const FIRST_ROW_Y: i64 = PORTS_Y + ROW + ROW / 2;
/// Keeps a page below the 16,384 pixels that every renderer can take.
const PAGE_ROWS: usize = 300;
/// A title with many rules is cut to this many characters.
const LONGEST_TITLE: usize = 160;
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
            Self::Fault => "#a40e26",
            Self::Caught => "#116329",
        }
    }

    fn highlight(self) -> Option<&'static str> {
        match self {
            Self::Resent => Some("#e9f3ff"),
            Self::Damaged => Some("#f6ecff"),
            Self::Lost => Some("#ffe5e3"),
            Self::Fault => Some("#ffcecb"),
            Self::Caught => Some("#d2f4da"),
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
            vec![text(&format!("… {} …", row.label()), middle, "middle", row.tone).into()]
        }
        (Shape::Banner, _) => vec![label(y + BASELINE).into()],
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

/// Where things lie across the page. All pages share it.
struct Layout {
    times_end: i64,
    ports: Vec<i64>,
    remarks_x: i64,
    width: i64,
}

impl Layout {
    fn of(ladder: &Ladder, heading: usize) -> Self {
        let longest = |length: fn(&Row) -> usize| ladder.rows.iter().map(length).max().unwrap_or(0);
        let times_end = MARGIN + width_of(longest(|row| row.time().len()).max(TIME_TITLE.len()));
        let mut ports = vec![times_end + PAD + width_of(ladder.ports[0].len()) / 2];
        for label in ladder.label_widths() {
            ports.push(ports[ports.len() - 1] + width_of(label.max(NARROWEST_LANE)) + ARROW_ROOM);
        }
        let remarks_x = ports[ports.len() - 1] + PAD;
        let remarks = longest(|row| row.remark().len()).max(ladder.ports[1].len());
        let banners = longest(|row| usize::from(row.shape == Shape::Banner) * row.label().len());
        let captions = ladder.captions.iter().map(|caption| caption.text.len());
        let width = (remarks_x + width_of(remarks))
            .max(ports[0] + PAD + width_of(banners))
            .max(MARGIN + width_of(captions.fold(heading, usize::max)));
        Self {
            times_end,
            ports,
            remarks_x,
            width: width + MARGIN,
        }
    }
}

impl Ladder {
    /// At least one. Each has the names of the ports, and the captions.
    pub fn svg_pages<'a>(&'a self, title: &str) -> impl ExactSizeIterator<Item = String> + 'a {
        let title = match title.char_indices().nth(LONGEST_TITLE) {
            Some((end, _)) => format!("{}...", &title[..end]),
            None => title.into(),
        };
        let pages = self.rows.len().div_ceil(PAGE_ROWS).max(1);
        let heading = move |page: usize| match pages {
            1 => title.clone(),
            _ => format!("{title} (page {} of {pages})", page + 1),
        };
        let layout = Layout::of(self, heading(pages - 1).chars().count());
        (0..pages).map(move |page| {
            let rows = self.rows.chunks(PAGE_ROWS).nth(page).unwrap_or_default();
            self.page(rows, &layout, &heading(page))
        })
    }

    fn page(&self, rows: &[Row], layout: &Layout, heading: &str) -> String {
        let bottom = FIRST_ROW_Y + rows.len() as i64 * ROW;
        let height = bottom + self.captions.len() as i64 * ROW + MARGIN;
        let rows = || rows.iter().zip((FIRST_ROW_Y..).step_by(ROW as usize));
        // A banner lies over the ports' lines, and any other band under them.
        let bands = |of_banners: bool| {
            let rows = rows().filter(move |(row, _)| (row.shape == Shape::Banner) == of_banners);
            rows.filter_map(|(row, y)| {
                Some(rectangle((0, y - ROW / 2), (layout.width, ROW), row.tone.highlight()?).into())
            })
        };
        let mut parts: Vec<Element> =
            vec![text(TIME_TITLE, (layout.times_end, PORTS_Y), "end", Tone::Faint).into()];
        parts.extend(bands(false));
        for (name, &x) in self.ports.iter().zip(&layout.ports) {
            let name = text(name, (x, PORTS_Y), "middle", Tone::Plain);
            parts.push(name.set("font-weight", "bold").into());
            parts.push(line((x, PORTS_Y + PAD), (x, bottom), RULE_COLOUR).into());
        }
        parts.extend(bands(true));
        parts.extend(rows().map(|(row, y)| self.group(row, layout, y).into()));
        for (caption, y) in self
            .captions
            .iter()
            .zip((bottom + ROW..).step_by(ROW as usize))
        {
            let mut line = text(&caption.text, (MARGIN, y), "start", caption.tone);
            if caption.tone != Tone::Faint {
                line = line.set("font-weight", "bold");
            }
            parts.push(line.into());
        }
        drawing::document(heading, (layout.width, height), parts)
    }

    /// All that is drawn of one row, but for its band.
    fn group(&self, row: &Row, layout: &Layout, y: i64) -> Group {
        let span = self.span(row);
        let mut group = Group::new();
        for lane in span.lanes {
            let (left, right) = (layout.ports[lane], layout.ports[lane + 1]);
            let (own, peer) = match row.starts_at_left() || row.shape == Shape::Banner {
                true => (left, right),
                false => (right, left),
            };
            let parts = match lane == span.labelled {
                true => draw(row, own, peer, y),
                false => arrow(row.tone, own, peer, y),
            };
            group = parts.into_iter().fold(group, Group::add);
        }
        for (content, x, anchor, tone) in [
            (row.time(), layout.times_end, "end", Tone::Faint),
            (row.remark(), layout.remarks_x, "start", row.tone),
        ] {
            if !content.is_empty() {
                group = group.add(text(&content, (x, y + BASELINE), anchor, tone));
            }
        }
        match row.tone {
            Tone::Lost | Tone::Damaged | Tone::Fault | Tone::Caught => {
                group.set("font-weight", "bold")
            }
            _ => group,
        }
    }
}
