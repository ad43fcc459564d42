// SPDX-License-Identifier: GPL-2.0

//! The user's files, and the standard streams that `-` names.

use std::fs::{self, File, OpenOptions, Permissions};
use std::io::{self, BufRead, BufReader, BufWriter, ErrorKind, Read, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::{self, Path};

use anyhow::{bail, ensure, Context, Result};
use rustix::fs::{access, Access};
use serde::Serialize;

/// Of text that is held whole: a file of rules, a trace in UTF-16, or one line.
const MAX_INPUT_MIB: u64 = 64;
const BUFFER_BYTES: usize = 1 << 16;

pub fn is_standard_stream(path: &Path) -> bool {
    path == Path::new("-")
}

/// Whether it names a file on a disk, and no stream or device.
pub fn is_plain_file(path: &Path) -> bool {
    !is_standard_stream(path)
        && path.is_file()
        && !path.starts_with("/dev")
        && !path.starts_with("/proc")
}

/// Whether it is a file that begins as pcapng does.
pub fn is_capture(path: &Path) -> bool {
    let mut start = [0; 4];
    is_plain_file(path)
        && File::open(path)
            .and_then(|mut it| it.read_exact(&mut start))
            .is_ok()
        && start == *b"\n\r\r\n"
}

/// The name of an input, for messages.
pub fn title(path: &Path) -> String {
    if is_standard_stream(path) {
        return "standard input".into();
    }
    path.display().to_string()
}

fn open(path: &Path) -> io::Result<Box<dyn Read>> {
    Ok(match is_standard_stream(path) {
        true => Box::new(io::stdin()),
        false => Box::new(File::open(path)?),
    })
}

/// Ends each line with LF. Files that were joined have a byte-order mark at the start of each.
fn normalised(text: &str) -> String {
    text.replace("\r\n", "\n")
        .replace('\r', "\n")
        .replace('\u{feff}', "")
}

fn read_whole(source: impl Read) -> Result<String> {
    let (limit, mut bytes) = (MAX_INPUT_MIB << 20, Vec::new());
    let length = source.take(limit + 1).read_to_end(&mut bytes)?;
    ensure!(length as u64 <= limit, "it is over {MAX_INPUT_MIB} MiB");
    Ok(normalised(&decode(&bytes)?))
}

/// Reads text as any editor saves it, and ends its lines with LF.
pub fn read_text(path: &Path) -> Result<String> {
    let read = || read_whole(open(path)?);
    read().with_context(|| format!("cannot read {}", title(path)))
}

/// Like [`read_text`], but it holds only one line of 8-bit text at a time. Each has its LF.
pub fn for_each_line(path: &Path, mut take: impl FnMut(&str) -> Result<()>) -> Result<()> {
    let mut read = || {
        let (mut source, mut start) = (open(path)?, Vec::new());
        source.by_ref().take(2).read_to_end(&mut start)?;
        let mut source = BufReader::new(start.as_slice().chain(source));
        if start.iter().any(|byte| matches!(byte, 0 | 0xfe | 0xff)) {
            return read_whole(source)?
                .split_inclusive('\n')
                .try_for_each(&mut take);
        }
        let (limit, mut line) = (MAX_INPUT_MIB << 20, Vec::new());
        while source.by_ref().take(limit).read_until(b'\n', &mut line)? > 0 {
            ensure!(
                (line.len() as u64) < limit,
                "a line is over {MAX_INPUT_MIB} MiB"
            );
            let text = normalised(&String::from_utf8_lossy(&line));
            text.split_inclusive('\n').try_for_each(&mut take)?;
            line.clear();
        }
        Ok(())
    };
    read().with_context(|| format!("cannot read {}", title(path)))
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
    stream(Path::new("-"), |out| {
        serde_json::to_writer_pretty(&mut *out, value).map_err(io::Error::from)?;
        Ok(writeln!(out)?)
    })
}

pub fn write(path: &Path, bytes: &[u8]) -> Result<()> {
    stream(path, |out| Ok(out.write_all(bytes)?))
}

/// Has `fill` write to a file or to standard output, through a buffer.
pub fn stream(
    path: &Path,
    fill: impl FnOnce(&mut BufWriter<Box<dyn Write>>) -> Result<()>,
) -> Result<()> {
    let write = |sink: io::Result<Box<dyn Write>>| {
        let mut out = BufWriter::with_capacity(BUFFER_BYTES, sink?);
        fill(&mut out)?;
        anyhow::Ok(out.flush()?)
    };
    if !is_standard_stream(path) {
        let file = File::create(path).map(|file| Box::new(file) as _);
        return write(file).with_context(|| format!("cannot write {}", path.display()));
    }
    let is_broken_pipe = |error: &anyhow::Error| {
        let mut causes = error
            .chain()
            .filter_map(|cause| cause.downcast_ref::<io::Error>());
        causes.any(|cause| cause.kind() == ErrorKind::BrokenPipe)
    };
    match write(Ok(Box::new(io::stdout().lock()))) {
        Err(error) if is_broken_pipe(&error) => Ok(()),
        result => result.context("cannot write to standard output"),
    }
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

/// Finds out whether `path` can be written, and leaves it as it is.
fn probe(path: &Path) -> io::Result<()> {
    let mut options = OpenOptions::new();
    match fs::metadata(path) {
        Ok(metadata) if metadata.is_file() => options.write(true).open(path).map(drop),
        // Opening a pipe or a device has effects.
        Ok(_) => Ok(access(path, Access::WRITE_OK)?),
        Err(_) => {
            options.write(true).create(true).open(path)?;
            // Through a link, this made the file that the link names.
            fs::remove_file(path.canonicalize()?)
        }
    }
}

/// Whether one of `outputs` takes standard output. Refuses what would fail at the
/// end of a long run: a file that cannot be written, or two outputs to one place.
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
        if !is_standard_stream(path) {
            probe(path).with_context(|| format!("cannot write {name}"))?;
        }
        taken.push(path);
    }
    let mut paths = outputs.iter().flatten();
    Ok(paths.any(|path| is_standard_stream(path)))
}
