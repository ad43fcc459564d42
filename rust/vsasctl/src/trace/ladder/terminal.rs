// SPDX-License-Identifier: GPL-2.0

//! The ladder in characters.

use std::{env, mem};

use anstyle::{AnsiColor, Style};

use super::columns::{wrap, Columns, ARROW_ROOM};
use super::{Ladder, Span, TIME_TITLE};
use crate::trace::label::{Row, Shape, Tone};

/// From an arrow's tail to its label.
const LEAD: usize = 2;

struct Glyphs {
    line: char,
    shaft: char,
    resent_shaft: char,
    damaged_shaft: char,
    to_right: char,
    to_left: char,
    lost: char,
    note: char,
    gap: char,
    banner: char,
}

const UNICODE: Glyphs = Glyphs {
    line: '│',
    shaft: '─',
    resent_shaft: '═',
    damaged_shaft: '~',
    to_right: '►',
    to_left: '◄',
    lost: 'X',
    note: '●',
    gap: '┊',
    banner: '█',
};

const ASCII: Glyphs = Glyphs {
    line: '|',
    shaft: '-',
    resent_shaft: '=',
    to_right: '>',
    to_left: '<',
    note: '*',
    gap: ':',
    banner: '!',
    ..UNICODE
};

impl Glyphs {
    fn of_locale() -> Self {
        let mut settings = ["LC_ALL", "LC_CTYPE", "LANG"]
            .into_iter()
            .flat_map(env::var);
        let locale = settings.find(|value| !value.is_empty()).unwrap_or_default();
        match locale.to_lowercase().replace('-', "").contains("utf8") {
            true => UNICODE,
            false => ASCII,
        }
    }

    fn shaft(&self, row: &Row, length: usize) -> String {
        let shaft = match row.tone {
            Tone::Resent => self.resent_shaft,
            Tone::Damaged => self.damaged_shaft,
            _ => self.shaft,
        };
        shaft.to_string().repeat(length)
    }

    /// The part of an arrow in a lane without its label.
    fn passing(&self, row: &Row, width: usize) -> String {
        let shaft = self.shaft(row, width - 1);
        match row.starts_at_left() {
            true => format!("{shaft}{}", self.to_right),
            false => format!("{}{shaft}", self.to_left),
        }
    }

    fn arrow(&self, row: &Row, label: &str, width: usize) -> String {
        let shaft = |length| self.shaft(row, length);
        let rest = width - LEAD - label.len() - "  >".len();
        let (head, rest) = match (row.tone, row.starts_at_left()) {
            (Tone::Lost, _) => (self.lost, rest / 2),
            (_, true) => (self.to_right, rest),
            (_, false) => (self.to_left, rest),
        };
        let (lead, rest) = (shaft(LEAD), shaft(rest));
        match row.starts_at_left() {
            true => format!("{lead} {label} {rest}{head}"),
            false => format!("{head}{rest} {label} {lead}"),
        }
    }

    /// One line of a row between two ports. A label that is wrapped has its arrow on the first.
    fn lane(&self, row: &Row, label: &str, is_first: bool, width: usize) -> String {
        let text = match row.shape {
            Shape::Arrow if is_first => self.arrow(row, label, width),
            Shape::Arrow => format!("{0:LEAD$} {label} {0:LEAD$}", ""),
            Shape::Note | Shape::Banner => format!(" {label} "),
            Shape::Gap => return format!("{label:^width$}"),
        };
        match row.starts_at_left() {
            true => format!("{text:<width$}"),
            false => format!("{text:>width$}"),
        }
    }

    /// What a line of `row` draws on the line of a port.
    fn port(&self, row: &Row, span: &Span, is_first: bool, port: usize) -> String {
        let own = span.labelled + usize::from(!row.starts_at_left());
        match row.shape {
            Shape::Note if is_first && port == own => paint(row.tone, &self.note.to_string()),
            Shape::Gap => self.gap.into(),
            _ => self.line.into(),
        }
    }

    /// The lines of a row, without its time.
    fn lines(&self, row: &Row, span: &Span, columns: &Columns) -> Vec<String> {
        let (label, remark) = (row.label(), row.remark());
        if row.shape == Shape::Banner {
            let room = columns.all.saturating_sub(columns.time + " ! ".len());
            let line = |text| paint(row.tone, &format!("{} {text}", self.banner));
            return wrap(&label, room.max(ARROW_ROOM))
                .into_iter()
                .map(line)
                .collect();
        }
        let padding = if row.shape == Shape::Arrow {
            ARROW_ROOM
        } else {
            2
        };
        let labels = wrap(&label, columns.lanes[span.labelled] - padding);
        let remarks = wrap(&remark, columns.remarks);
        let line = |index: usize| {
            let (is_first, mut text) = (index == 0, String::new());
            for (lane, &width) in columns.lanes.iter().enumerate() {
                text += &self.port(row, span, is_first, lane);
                text += &match labels.get(index) {
                    Some(label) if lane == span.labelled => {
                        paint(row.tone, &self.lane(row, label, is_first, width))
                    }
                    _ if is_first && span.lanes.contains(&lane) => {
                        paint(row.tone, &self.passing(row, width))
                    }
                    _ => " ".repeat(width),
                };
            }
            text += &self.port(row, span, is_first, columns.lanes.len());
            if let Some(remark) = remarks.get(index).filter(|remark| !remark.is_empty()) {
                text += &paint(row.tone, &format!(" {remark}"));
            }
            text
        };
        (0..labels.len().max(remarks.len())).map(line).collect()
    }
}

fn paint(tone: Tone, text: &str) -> String {
    let style = match tone {
        Tone::Faint => Style::new().dimmed(),
        Tone::Plain => Style::new(),
        Tone::Alert => AnsiColor::Yellow.on_default(),
        Tone::Resent => AnsiColor::Cyan.on_default().bold(),
        Tone::Damaged => AnsiColor::Magenta.on_default().bold(),
        Tone::Lost | Tone::Fault => AnsiColor::Red.on_default().bold(),
        Tone::Caught => AnsiColor::Green.on_default().bold(),
    };
    format!("{style}{text}{style:#}")
}

impl Ladder {
    /// With a `width`, no line is longer, unless there are too many ports for that.
    pub fn to_terminal(&self, width: Option<usize>) -> String {
        let columns = Columns::of(self, width);
        let mut text = match self.rows.is_empty() {
            true if self.is_of_nothing => return "Nothing was recorded.\n".into(),
            true => "There is nothing to draw.\n".into(),
            false => self.diagram(&columns),
        };
        text.push('\n');
        for caption in &self.captions {
            let tone = if caption.tone == Tone::Faint {
                Tone::Plain
            } else {
                caption.tone
            };
            for line in wrap(&caption.text, columns.all) {
                text += &paint(tone, line);
                text.push('\n');
            }
        }
        text
    }

    fn diagram(&self, columns: &Columns) -> String {
        let (glyphs, margin) = (Glyphs::of_locale(), columns.time);
        let mut text = format!("{TIME_TITLE:>margin$} ");
        for (port, width) in self.ports.iter().zip(&columns.lanes) {
            text += &format!("{port:width$} ");
        }
        text += self.ports[columns.lanes.len()];
        text.push('\n');
        for row in &self.rows {
            let mut time = row.time();
            for line in glyphs.lines(row, &self.span(row), columns) {
                text += &paint(Tone::Faint, &format!("{:>margin$} ", mem::take(&mut time)));
                text += &line;
                text.push('\n');
            }
        }
        text
    }
}
