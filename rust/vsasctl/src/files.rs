// SPDX-License-Identifier: GPL-2.0

//! The user's files, and the standard streams that `-` names.

use std::fs::{self, File, Permissions};
use std::io::{self, ErrorKind, Read, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::{self, Path};

use anyhow::{bail, ensure, Context, Result};
use serde::Serialize;

/// Well above a full trace.
const MAX_INPUT_MIB: u64 = 64;

pub fn is_standard_stream(path: &Path) -> bool {
    path == Path::new("-")
}

/// The name of an input, for messages.
pub fn title(path: &Path) -> String {
    if is_standard_stream(path) {
        return "standard input".into();
    }
    path.display().to_string()
}

/// Reads text as any editor saves it, and ends its lines with LF.
pub fn read_text(path: &Path) -> Result<String> {
    let read = || {
        let source: Box<dyn Read> = if is_standard_stream(path) {
            Box::new(io::stdin())
        } else {
            Box::new(File::open(path)?)
        };
        let (limit, mut bytes) = (MAX_INPUT_MIB << 20, Vec::new());
        let length = source.take(limit + 1).read_to_end(&mut bytes)?;
        ensure!(length as u64 <= limit, "it is over {MAX_INPUT_MIB} MiB");
        decode(&bytes)
    };
    let text = read().with_context(|| format!("cannot read {}", title(path)))?;
    let lines = text.replace("\r\n", "\n").replace('\r', "\n");
    // Files that were joined have a mark at the start of each.
    Ok(lines.replace('\u{feff}', ""))
}

/// Only a comment can hold anything but ASCII, so the code page of 8-bit text does not matter,
/// and a zero byte in the first character marks UTF-16 as surely as a byte-order mark.
fn decode(bytes: &[u8]) -> Result<String> {
    let unit: fn([u8; 2]) -> u16 = match bytes {
        [0xff, 0xfe, 0, 0, ..] | [0, 0, 0xfe, 0xff, ..] => bail!("it is UTF-32; save it as UTF-8"),
        [0xff, 0xfe, ..] | [1..=0x7f, 0, ..] => u16::from_le_bytes,
        [0xfe, 0xff, ..] | [0, 1..=0x7f, ..] => u16::from_be_bytes,
        _ => return Ok(String::from_utf8_lossy(bytes).into_owned()),
    };
    ensure!(bytes.len() % 2 == 0, "it ends within a UTF-16 character");
    let units = bytes.chunks_exact(2).map(|pair| unit([pair[0], pair[1]]));
    Ok(String::from_utf16_lossy(&units.collect::<Vec<_>>()))
}

/// A reader that has seen enough, such as `head`, is no error.
fn emit(mut out: impl Write, bytes: &[u8]) -> Result<()> {
    match out.write_all(bytes).and_then(|()| out.flush()) {
        Err(error) if error.kind() == ErrorKind::BrokenPipe => Ok(()),
        result => result.context("cannot write to standard output"),
    }
}

/// Keeps the colours only for a terminal that wants them.
pub fn print(text: &str) -> Result<()> {
    emit(anstream::stdout().lock(), text.as_bytes())
}

/// Tells the user something on standard error, if that is still there.
pub fn note(text: &str) {
    let _ = writeln!(io::stderr(), "vsasctl: {text}");
}

pub fn print_json(value: &impl Serialize) -> Result<()> {
    let json = serde_json::to_string_pretty(value)? + "\n";
    emit(io::stdout().lock(), json.as_bytes())
}

pub fn write(path: &Path, bytes: &[u8]) -> Result<()> {
    if is_standard_stream(path) {
        return emit(io::stdout().lock(), bytes);
    }
    fs::write(path, bytes).with_context(|| format!("cannot write {}", path.display()))
}

/// An older file stays as it is until `fill` has made the new one whole.
pub fn replace(path: &Path, fill: impl FnOnce(&File) -> Result<()>) -> Result<()> {
    let path = path.canonicalize().or_else(|_| path::absolute(path))?;
    let file = tempfile::Builder::new()
        .permissions(Permissions::from_mode(0o666))
        .tempfile_in(path.parent().unwrap_or(&path))?;
    fill(file.as_file())?;
    file.as_file().sync_all()?;
    file.persist(&path)?;
    Ok(())
}

/// Whether one of `outputs` takes standard output. Refuses what would
/// fail at the end of a long run: a missing folder, or two outputs to one place.
pub fn check_outputs(outputs: &[Option<&Path>], json: bool) -> Result<bool> {
    let mut taken = if json { vec![Path::new("-")] } else { vec![] };
    for &path in outputs.iter().flatten() {
        let name = path.display();
        ensure!(
            !taken.contains(&path),
            "two outputs cannot both go to {name}"
        );
        let folder = path.parent().filter(|folder| *folder != Path::new(""));
        ensure!(
            folder.is_none_or(Path::is_dir),
            "cannot write {name}: its folder does not exist"
        );
        ensure!(!path.is_dir(), "cannot write {name}: it is a folder");
        taken.push(path);
    }
    let mut paths = outputs.iter().flatten();
    Ok(paths.any(|path| is_standard_stream(path)))
}
