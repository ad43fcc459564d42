// SPDX-License-Identifier: GPL-2.0

//! The terminal on standard output: its size, and a pager for text that is taller.

use std::env;
use std::io::{self, IsTerminal, Write};
use std::process::{Command, Stdio};

use anstream::AutoStream;
use anyhow::Result;
use rustix::termios::tcgetwinsize;

use crate::files;

const DEFAULT_PAGER: &str = "less";
/// For `less`: show colours, and leave the text on the screen.
const DEFAULT_LESS: &str = "FRX";
/// What a shell returns for a command that it cannot run, or cannot find.
const NOT_RUN: [i32; 2] = [126, 127];

/// Columns and rows. A serial line may not know them.
fn size() -> Option<(usize, usize)> {
    let size = tcgetwinsize(io::stdout()).ok()?;
    (size.ws_col > 0 && size.ws_row > 0).then_some((size.ws_col.into(), size.ws_row.into()))
}

/// `None` unless standard output is a terminal whose width is known.
pub fn columns() -> Option<usize> {
    let chosen = env::var("COLUMNS").ok().and_then(|text| text.parse().ok());
    let chosen = chosen.filter(|&columns| columns > 0 && io::stdout().is_terminal());
    chosen.or(size().map(|(columns, _)| columns))
}

/// Returns false if the pager could not be run.
fn run_pager(pager: &str, text: &str) -> Result<bool> {
    let mut command = Command::new("/bin/sh");
    command.args(["-c", pager]).stdin(Stdio::piped());
    if env::var_os("LESS").is_none() {
        command.env("LESS", DEFAULT_LESS);
    }
    // Ctrl-C is the pager's, which must not be left alone with the terminal.
    signal_hook::flag::register(libc::SIGINT, Default::default())?;
    let mut child = command.spawn()?;
    if let Some(input) = child.stdin.take() {
        let input: Box<dyn Write> = Box::new(input);
        // The user may quit before the end.
        let _ =
            AutoStream::new(input, AutoStream::choice(&io::stdout())).write_all(text.as_bytes());
    }
    Ok(!child
        .wait()?
        .code()
        .is_some_and(|code| NOT_RUN.contains(&code)))
}

/// Prints `text`, through `$PAGER` if it is taller than the terminal.
pub fn page(text: &str) -> Result<()> {
    let is_taller = size().is_some_and(|(_, rows)| text.lines().nth(rows - 1).is_some());
    let has_user = io::stdin().is_terminal() || std::fs::File::open("/dev/tty").is_ok();
    let pager = env::var("PAGER").unwrap_or(DEFAULT_PAGER.into());
    if is_taller && has_user && !pager.trim().is_empty() && run_pager(&pager, text)? {
        return Ok(());
    }
    files::print(text)
}
