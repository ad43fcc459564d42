// SPDX-License-Identifier: GPL-2.0

//! Writes the forms of a trace that the command line asks for.

use std::ffi::OsString;
use std::io::Write;
use std::path::{Path, PathBuf};

use anyhow::{anyhow, Result};

use super::ladder::{Caption, Ladder};
use super::{pcap, Selection};
use crate::cli::Output;
use crate::{files, terminal};

/// What goes to standard output.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum StdoutForm {
    Ladder,
    Json,
    /// One of the files.
    File,
}

/// Options that have been checked.
pub struct Outputs<'a> {
    options: &'a Output,
    pub form: StdoutForm,
}

/// `ladder.svg` has its second page in `ladder.page2.svg`.
fn page_path(first: &Path, page: usize) -> PathBuf {
    let mut extension = OsString::from(format!("page{page}"));
    if let Some(old) = first.extension() {
        extension.extend([".".as_ref(), old]);
    }
    first.with_extension(extension)
}

fn write_pages(path: &Path, ladder: &Ladder, title: &str) -> Result<()> {
    let mut pages = ladder.svg_pages(title);
    let count = pages.len();
    files::write(path, pages.next().unwrap_or_default().as_bytes())?;
    if count == 1 {
        return Ok(());
    }
    if !files::is_plain_file(path) {
        files::note(&format!(
            "warning: this is the first of {count} pages; give --svg a file to get them all"
        ));
        return Ok(());
    }
    for (page, number) in pages.zip(2..) {
        files::write(&page_path(path, number), page.as_bytes())?;
    }
    let (first, last) = (path.display(), page_path(path, count));
    files::note(&format!(
        "the picture takes {count} pages, from {first} to {}",
        last.display()
    ));
    Ok(())
}

impl<'a> Outputs<'a> {
    /// Refuses now what would fail at the end of a long run.
    pub fn check(options: &'a Output) -> Result<Self> {
        let paths = [&options.svg, &options.pcap, &options.save].map(Option::as_deref);
        let form = match files::check_outputs(&paths, options.json)? {
            true => StdoutForm::File,
            false if options.json => StdoutForm::Json,
            false => StdoutForm::Ladder,
        };
        Ok(Self { options, form })
    }

    /// Writes the files, and returns the ladder if that is to be printed. One file that fails
    /// does not keep the others from being written.
    pub fn write(
        &self,
        selection: &Selection<'_>,
        title: &str,
        verdict: Vec<Caption>,
    ) -> Result<Option<Ladder>> {
        let (options, is_printed) = (self.options, self.form == StdoutForm::Ladder);
        let is_drawn = is_printed || options.svg.is_some();
        let ladder = is_drawn.then(|| Ladder::new(selection, options.all, verdict));
        let save = |path| files::stream(path, |out| Ok(write!(out, "{}", selection.trace)?));
        let capture = |path| files::stream(path, |out| pcap::write(selection, out));
        let draw = |(path, ladder)| write_pages(path, ladder, title);
        let results = [
            options.save.as_deref().map(save),
            options.pcap.as_deref().map(capture),
            options.svg.as_deref().zip(ladder.as_ref()).map(draw),
        ];
        let errors = results.into_iter().flatten().filter_map(Result::err);
        match errors.reduce(|first, next| anyhow!("{first:#}; {next:#}")) {
            Some(error) => Err(error),
            None => Ok(ladder.filter(|_| is_printed)),
        }
    }

    pub fn print(&self, ladder: &Ladder, may_page: bool) -> Result<()> {
        let columns = self.options.width.map(usize::from).or(terminal::columns());
        let text = ladder.to_terminal(columns);
        match may_page && !self.options.no_pager {
            true => terminal::page(&text),
            false => files::print(&text),
        }
    }
}
