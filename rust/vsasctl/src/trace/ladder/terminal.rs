// SPDX-License-Identifier: GPL-2.0

//! The ladder in characters.

use std::env;

use anstyle::{AnsiColor, Style};

use super::{Ladder, Span, TIME_TITLE};
use crate::trace::label::{Row, Shape, Tone};

/// What an arrow takes besides its label.
const ARROW_ROOM: usize = 8;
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
};

const ASCII: Glyphs = Glyphs {
    line: '|',
    shaft: '-',
    resent_shaft: '=',
    to_right: '>',
    to_left: '<',
    note: '*',
    gap: ':',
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

    fn arrow(&self, row: &Row, width: usize) -> String {
        let label = row.label();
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

    /// A row between its two lines.
    fn lane(&self, row: &Row, width: usize) -> String {
        let text = match row.shape {
            Shape::Arrow => self.arrow(row, width),
            Shape::Note => format!(" {} ", row.label()),
            Shape::Gap => return format!("{:^width$}", row.label()),
        };
        match row.starts_at_left() {
            true => format!("{text:<width$}"),
            false => format!("{text:>width$}"),
        }
    }

    /// What `row` draws on the line of a port.
    fn port(&self, row: &Row, span: &Span, port: usize) -> String {
        let own = span.labelled + usize::from(!row.starts_at_left());
        match row.shape {
            Shape::Note if port == own => paint(row.tone, &self.note.to_string()),
            Shape::Gap => self.gap.into(),
            _ => self.line.into(),
        }
    }
}

fn paint(tone: Tone, text: &str) -> String {
    let style = match tone {
        Tone::Faint => Style::new().dimmed(),
        Tone::Plain => Style::new(),
        Tone::Alert => AnsiColor::Yellow.on_default(),
        Tone::Resent => AnsiColor::Cyan.on_default().bold(),
        Tone::Damaged => AnsiColor::Magenta.on_default().bold(),
        Tone::Lost => AnsiColor::Red.on_default().bold(),
    };
    format!("{style}{text}{style:#}")
}

impl Ladder {
    pub fn to_terminal(&self) -> String {
        if self.rows.is_empty() {
            return "Nothing was recorded.\n".into();
        }
        let glyphs = Glyphs::of_locale();
        let lanes: Vec<_> = self
            .lane_widths()
            .iter()
            .map(|width| width + ARROW_ROOM)
            .collect();
        let times = self.rows.iter().map(|row| row.time().len());
        let margin = times.fold(TIME_TITLE.len(), usize::max);

        let mut text = format!("{TIME_TITLE:>margin$} ");
        for (port, width) in self.ports.iter().zip(&lanes) {
            text += &format!("{port:width$} ");
        }
        text += self.ports[lanes.len()];
        text.push('\n');
        for row in &self.rows {
            text += &paint(Tone::Faint, &format!("{:>margin$} ", row.time()));
            let span = self.span(row);
            for (lane, &width) in lanes.iter().enumerate() {
                text += &glyphs.port(row, &span, lane);
                text += &match span.lanes.contains(&lane) {
                    true if lane == span.labelled => paint(row.tone, &glyphs.lane(row, width)),
                    true => paint(row.tone, &glyphs.passing(row, width)),
                    false => " ".repeat(width),
                };
            }
            text += &glyphs.port(row, &span, lanes.len());
            if !row.remarks.is_empty() {
                text += &paint(row.tone, &format!(" {}", row.remark()));
            }
            text.push('\n');
        }
        text + "\n" + &self.footer.join("\n") + "\n"
    }
}
