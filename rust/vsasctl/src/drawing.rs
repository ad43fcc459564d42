// SPDX-License-Identifier: GPL-2.0

//! The shapes, type and colours of the pictures. Lengths are in pixels.

use svg::node::element::{Element, Line, Rectangle, Text, Title};
use svg::Document;

use crate::report::printable;

const FONTS: &str = "DejaVu Sans Mono, Menlo, Consolas, monospace";
const FONT_SIZE: i64 = 13;
/// No font of the list is wider at that size.
const CHARACTER: i64 = 8;
pub const ROW: i64 = 26;
pub const MARGIN: i64 = 16;
/// From the middle of a line of text to its baseline.
pub const BASELINE: i64 = 4;
pub const TITLE_Y: i64 = MARGIN + 12;

pub mod colour {
    pub const FAINT: &str = "#6e7781";
    pub const PLAIN: &str = "#1f2328";
    pub const BLUE: &str = "#0b5cc4";
    pub const RED: &str = "#cf222e";
}

pub fn width_of(characters: usize) -> i64 {
    characters as i64 * CHARACTER
}

pub fn text(content: &str, (x, y): (i64, i64), anchor: &str, colour: &str) -> Text {
    Text::new(printable(content))
        .set("x", x)
        .set("y", y)
        .set("text-anchor", anchor)
        .set("fill", colour)
}

/// Of the picture, or of a shape, where it shows under the pointer.
pub fn title(content: &str) -> Title {
    Title::new(printable(content))
}

pub fn line((x1, y1): (i64, i64), (x2, y2): (i64, i64), colour: &str) -> Line {
    let line = Line::new()
        .set("x1", x1)
        .set("y1", y1)
        .set("x2", x2)
        .set("y2", y2);
    line.set("stroke", colour).set("stroke-width", 1.5)
}

pub fn rectangle((x, y): (i64, i64), (width, height): (i64, i64), colour: &str) -> Rectangle {
    let corner = Rectangle::new().set("x", x).set("y", y);
    corner
        .set("width", width)
        .set("height", height)
        .set("fill", colour)
}

/// Puts `parts` on a white page, under a heading.
pub fn document(heading: &str, (width, height): (i64, i64), parts: Vec<Element>) -> String {
    let shown = text(heading, (MARGIN, TITLE_Y), "start", colour::PLAIN);
    let document = Document::new()
        .set("viewBox", (0, 0, width, height))
        .set("width", width)
        .set("height", height)
        .set("font-family", FONTS)
        .set("font-size", FONT_SIZE)
        .add(title(heading))
        .add(rectangle((0, 0), (width, height), "#fff"))
        .add(Element::from(shown.set("font-weight", "bold")));
    parts.into_iter().fold(document, Document::add).to_string() + "\n"
}
