// SPDX-License-Identifier: GPL-2.0

//! A recording in a file. Documentation/crash.rst describes the format.

use std::fs::File;
use std::io::{self, BufReader, BufWriter, Read, Seek, Write};
use std::os::unix::fs::FileExt;
use std::path::Path;

use anyhow::{ensure, Context, Result};
use crc_fast::{CrcAlgorithm, Digest};
use vsas_model::unit::zbc::ZoneLayout;

use super::contents::{Source, Visit};
use super::history::{self, Format, History, Track};
use super::ranges::{self, Blocks};
use crate::files;

const MAGIC: [u8; 8] = *b"VSASREC\n";
/// A recording without zones keeps the first version, which any release reads.
const FIRST_VERSION: u64 = 1;
const WITH_ZONES: u64 = 2;
/// The magic number, the version, and the length and the checksum of the rest.
const HEADER_SIZE: u64 = 32;
const CHECKSUM: CrcAlgorithm = CrcAlgorithm::Crc64Nvme;
const BUFFER_SIZE: usize = 1 << 20;
/// No device is larger, and sums of such sizes cannot overflow.
const MOST_BLOCKS: u64 = 1 << 40;

/// Counts and sums what passes through it.
struct Summing<W> {
    inner: W,
    length: u64,
    most_mib: Option<u64>,
    digest: Digest,
}

impl<W: Write> Summing<W> {
    fn new(inner: W, most_mib: Option<u64>) -> Self {
        Self {
            inner,
            length: 0,
            most_mib,
            digest: Digest::new(CHECKSUM),
        }
    }
}

impl<W: Write> Write for Summing<W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if let Some(most) = self.most_mib.filter(|most| self.length > most << 20) {
            return Err(io::Error::other(format!("it is over {most} MiB")));
        }
        let written = self.inner.write(bytes)?;
        self.digest.update(&bytes[..written]);
        self.length += written as u64;
        Ok(written)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.inner.flush()
    }
}

fn put(out: &mut impl Write, numbers: &[u64]) -> io::Result<()> {
    (numbers.iter()).try_for_each(|number| out.write_all(&number.to_le_bytes()))
}

fn version_for(history: &History) -> u64 {
    match history.tracks.iter().any(|it| it.format.zones.is_some()) {
        true => WITH_ZONES,
        false => FIRST_VERSION,
    }
}

fn put_body(out: &mut impl Write, history: &History, source: &dyn Source) -> Result<()> {
    put(out, &[history.tracks.len() as u64])?;
    for track in &history.tracks {
        let format = track.format;
        put(out, &[format.blocks, format.block_size.into()])?;
        put(out, &[format.pi_type.into()])?;
        if version_for(history) == WITH_ZONES {
            put(out, &format.zones.map_or([0; 4], |zones| zones.numbers()))?;
        }
        for text in [track.name.as_bytes(), &track.listing] {
            put(out, &[text.len() as u64])?;
            out.write_all(text)?;
        }
    }
    for (number, track) in history.tracks.iter().enumerate() {
        let all = ranges::single(0..track.format.blocks);
        source.baseline(number, &all, &mut |lba, records| {
            let count = records.len() / track.format.record_size();
            put(out, &[lba, count as u64])?;
            Ok(out.write_all(records)?)
        })?;
        put(out, &[0, 0])?;
    }
    for write in history.writes.iter().filter(|write| !write.is_unmap) {
        source.written(write, &mut |_, records| Ok(out.write_all(records)?))?;
    }
    Ok(out.flush()?)
}

/// Refuses, before the workload runs, to replace anything but another recording.
pub fn check_destination(path: &Path) -> Result<()> {
    let (name, mut start) = (path.display(), Vec::new());
    ensure!(
        !files::is_standard_stream(path) && (path.is_file() || !path.exists()),
        "--save needs an ordinary file, and {name} is none"
    );
    if let Ok(file) = File::open(path) {
        file.take(MAGIC.len() as u64).read_to_end(&mut start)?;
    }
    ensure!(
        MAGIC.starts_with(&start),
        "--save does not write over {name}, which is no recording"
    );
    Ok(())
}

pub fn save(
    path: &Path,
    history: &History,
    source: &dyn Source,
    most_mib: Option<u64>,
) -> Result<()> {
    let saved = files::replace(path, |mut file| {
        file.write_all(&[0; HEADER_SIZE as usize])?;
        let mut body = BufWriter::with_capacity(BUFFER_SIZE, Summing::new(file, most_mib));
        put_body(&mut body, history, source)?;
        let (body, mut header) = (body.into_parts().0, MAGIC.to_vec());
        put(
            &mut header,
            &[version_for(history), body.length, body.digest.finalize()],
        )?;
        Ok(file.write_all_at(&header, 0)?)
    });
    saved.with_context(|| format!("cannot save the recording in {}", path.display()))
}

/// Reads the fields of a file, and never past its end.
struct Fields<'a> {
    reader: BufReader<&'a File>,
    offset: u64,
    length: u64,
}

impl Fields<'_> {
    /// Returns the offset of the next `count` bytes, and counts them as read.
    fn claim(&mut self, count: u64) -> Result<u64> {
        ensure!(count <= self.length - self.offset, "it ends too soon");
        self.offset += count;
        Ok(self.offset - count)
    }

    fn bytes(&mut self, count: u64) -> Result<Vec<u8>> {
        self.claim(count)?;
        let mut bytes = vec![0; count as usize];
        self.reader.read_exact(&mut bytes)?;
        Ok(bytes)
    }

    fn number(&mut self) -> Result<u64> {
        Ok(u64::from_le_bytes(self.bytes(8)?[..].try_into()?))
    }

    fn text(&mut self) -> Result<Vec<u8>> {
        self.number().and_then(|length| self.bytes(length))
    }

    fn records(&mut self, blocks: Blocks, format: Format) -> Result<Extent> {
        let size = (blocks.end - blocks.start) * format.record_size() as u64;
        let offset = self.claim(size)?;
        self.reader.seek_relative(size as i64)?;
        Ok(Extent { blocks, offset })
    }

    /// Returns the version.
    fn check_header(&mut self) -> Result<u64> {
        let magic = self.bytes(self.length.min(MAGIC.len() as u64))?;
        ensure!(self.length > 0, "it is empty");
        ensure!(
            MAGIC.starts_with(&magic),
            "it is no recording of 'vsasctl crash': its magic number is wrong"
        );
        ensure!(self.length >= HEADER_SIZE, "it is cut off in its header");
        let (version, expected, checksum) = (self.number()?, self.number()?, self.number()?);
        ensure!(
            (FIRST_VERSION..=WITH_ZONES).contains(&version),
            "its format has version {version}, and this vsasctl reads up to version {WITH_ZONES}"
        );
        let (found, expected) = (self.length, expected.saturating_add(HEADER_SIZE));
        let harm = if found < expected {
            "cut off"
        } else {
            "damaged"
        };
        ensure!(
            found == expected,
            "it is {harm}: it has {found} bytes, and its header says {expected}"
        );
        let mut body = Summing::new(io::sink(), None);
        io::copy(&mut self.reader, &mut body)?;
        ensure!(
            body.digest.finalize() == checksum,
            "it is damaged: its checksum is wrong"
        );
        self.reader.seek(io::SeekFrom::Start(HEADER_SIZE))?;
        Ok(version)
    }

    fn zones(&mut self, blocks: u64) -> Result<Option<ZoneLayout>> {
        let numbers = [
            self.number()?,
            self.number()?,
            self.number()?,
            self.number()?,
        ];
        let layout = ZoneLayout::from_numbers(blocks, numbers);
        ensure!(
            layout.is_some() || numbers == [0; 4],
            "no device has its zones"
        );
        Ok(layout)
    }

    fn track(&mut self, version: u64) -> Result<Track> {
        let (blocks, block_size, pi_type) = (self.number()?, self.number()?, self.number()?);
        ensure!(
            blocks <= MOST_BLOCKS && [512, 1024, 2048, 4096].contains(&block_size) && pi_type <= 3,
            "no device has its format"
        );
        Ok(Track {
            format: Format {
                blocks,
                block_size: block_size as u32,
                pi_type: pi_type as u8,
                zones: match version {
                    FIRST_VERSION => None,
                    _ => self.zones(blocks)?,
                },
            },
            name: String::from_utf8(self.text()?)?,
            listing: self.text()?,
        })
    }

    fn baseline(&mut self, format: Format) -> Result<Vec<Extent>> {
        let mut extents = Vec::<Extent>::new();
        loop {
            let (lba, count) = (self.number()?, self.number()?);
            if count == 0 {
                return Ok(extents);
            }
            let free = extents.last().map_or(0, |last| last.blocks.end)..format.blocks;
            ensure!(
                free.contains(&lba) && count <= free.end - lba,
                "an extent is out of place"
            );
            extents.push(self.records(lba..lba + count, format)?);
        }
    }
}

/// Where the records of some blocks lie in the file.
struct Extent {
    blocks: Blocks,
    offset: u64,
}

/// A file that has been checked from end to end.
pub struct Saved {
    file: File,
    pub history: History,
    baselines: Vec<Vec<Extent>>,
    /// For each track, by the index of the write.
    writes: Vec<Vec<Extent>>,
}

/// The file is read twice, so a pipe is copied first.
fn open_seekable(path: &Path) -> Result<File> {
    let mut file = File::open(match files::is_standard_stream(path) {
        true => Path::new("/dev/stdin"),
        false => path,
    })?;
    if file.metadata()?.is_file() {
        return Ok(file);
    }
    let mut copy = tempfile::tempfile()?;
    // An endless stream of something else is refused by its start.
    let mut start = Vec::new();
    (Read::take(&file, MAGIC.len() as u64)).read_to_end(&mut start)?;
    copy.write_all(&start)?;
    if start == MAGIC {
        io::copy(&mut file, &mut copy)?;
    }
    copy.rewind()?;
    Ok(copy)
}

impl Saved {
    pub fn open(path: &Path) -> Result<Self> {
        let saved = open_seekable(path).and_then(Self::read);
        saved.with_context(|| format!("cannot load {}", files::title(path)))
    }

    fn read(file: File) -> Result<Self> {
        let mut fields = Fields {
            reader: BufReader::with_capacity(BUFFER_SIZE, &file),
            offset: 0,
            length: file.metadata()?.len(),
        };
        let version = fields.check_header()?;
        let mut parse = || {
            let tracks = (0..fields.number()?).map(|_| fields.track(version));
            let history = History::new(tracks.collect::<Result<_>>()?)?;
            ensure!(!history.tracks.is_empty(), "it holds no device");
            let (mut baselines, mut writes) = (Vec::new(), Vec::new());
            for track in &history.tracks {
                baselines.push(fields.baseline(track.format)?);
                writes.push(Vec::new());
            }
            for write in &history.writes {
                let blocks = if write.is_unmap {
                    &(0..0)
                } else {
                    &write.blocks
                };
                let format = history.tracks[write.track].format;
                writes[write.track].push(fields.records(blocks.clone(), format)?);
            }
            ensure!(fields.offset == fields.length, "it goes on after its end");
            Ok((history, baselines, writes))
        };
        let (history, baselines, writes) = parse().context("it is damaged")?;
        Ok(Self {
            file,
            history,
            baselines,
            writes,
        })
    }

    fn visit(&self, track: usize, extent: &Extent, part: &Blocks, visit: Visit) -> Result<()> {
        let size = self.history.tracks[track].format.record_size();
        let (most, mut records) = (BUFFER_SIZE / size, Vec::new());
        for lba in part.clone().step_by(most) {
            records.resize((most as u64).min(part.end - lba) as usize * size, 0);
            let offset = extent.offset + (lba - extent.blocks.start) * size as u64;
            (self.file.read_exact_at(&mut records, offset)).context("cannot read the recording")?;
            visit(lba, &records)?;
        }
        Ok(())
    }
}

impl Source for Saved {
    fn baseline(&self, track: usize, set: &[Blocks], visit: Visit) -> Result<()> {
        for extent in &self.baselines[track] {
            for part in ranges::intersection(std::slice::from_ref(&extent.blocks), set) {
                self.visit(track, extent, &part, visit)?;
            }
        }
        Ok(())
    }

    fn written(&self, write: &history::Write, visit: Visit) -> Result<()> {
        let extent = &self.writes[write.track][write.index];
        self.visit(write.track, extent, &extent.blocks, visit)
    }
}
