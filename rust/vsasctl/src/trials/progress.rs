// SPDX-License-Identifier: GPL-2.0

//! The progress bar of a search. It shows only on a terminal.

use std::cell::Cell;

use anyhow::Result;
use indicatif::{ProgressBar, ProgressStyle};

use crate::files;

pub struct Progress {
    bar: ProgressBar,
    has_noted: Cell<bool>,
}

impl Progress {
    pub fn new(trials: usize, noun: &str) -> Result<Self> {
        let template = format!("{{wide_bar}} {{pos}}/{{len}} {noun} {{eta:>4}} {{msg:22}}");
        Self::styled(ProgressBar::new(trials as u64), &template)
    }

    /// For a search whose length nobody knows.
    pub fn open_ended(noun: &str) -> Result<Self> {
        let template = format!("{{spinner}} {{pos}} {noun} {{msg}}");
        Self::styled(ProgressBar::no_length(), &template)
    }

    fn styled(bar: ProgressBar, template: &str) -> Result<Self> {
        Ok(Self {
            bar: bar.with_style(ProgressStyle::with_template(template)?),
            has_noted: Cell::new(false),
        })
    }

    pub fn tick(&self) {
        self.bar.tick();
    }

    /// `doing` follows the number of failures.
    pub fn show(&self, tried: usize, failed: usize, doing: &str) {
        self.bar.set_position(tried as u64);
        if failed > 0 {
            self.bar.set_message(format!("{failed} failed{doing}"));
        }
    }

    /// For what every trial would say again.
    pub fn note_once(&self, text: &str) {
        if !self.has_noted.replace(true) {
            self.bar.suspend(|| files::note(text));
        }
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        self.bar.finish_and_clear();
    }
}
