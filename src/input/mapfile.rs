//! GNU ddrescue's mapfiles, which say what an image lacks. Without one, a sector that was never read looks like zeros.

use std::io::Read;
use std::ops::Range;
use std::path::Path;

use super::{Access, Cause, Context, Node, Source, Splice, text};
use crate::diagnostics::{Error, Escaped, Finding, Location, Result};

const EXTENSIONS: [&[u8]; 3] = [b".map", b".log", b".mapfile"];
const MAX_BYTES: u64 = 256 << 20;
/// ddrescue counts whole sectors of a disk, so the last of them may pass the end of a file by less than this.
const LONGEST_SECTOR: u64 = 4096;

pub struct Mapfile {
    /// The ranges with the status `+`, in order.
    rescued: Vec<Range<u64>>,
    /// Where the mapfile's last range ends.
    end: u64,
    location: Location,
}

/// Whether a file of this name could be a mapfile. A search looks for mapfiles only in folders that have one.
pub fn may_be_mapfile(name: &[u8]) -> bool {
    EXTENSIONS.iter().any(|extension| name.ends_with(extension))
}

/// Whether a file starts with ddrescue's heading: `# Mapfile.`, or `# Rescue Logfile.` before release 1.20.
fn starts_as_mapfile(start: &[u8]) -> bool {
    let is_comment = |line: &[u8]| line.starts_with(b"#") && memchr::memmem::find(line, b"by GNU ddrescue").is_some();
    text::lines(text::decode(start).as_bytes()).next().is_some_and(|line| is_comment(line.trim_ascii()))
}

fn number(digits: &str) -> Option<u64> {
    match digits.strip_prefix("0x").or(digits.strip_prefix("0X")) {
        Some(hex) => u64::from_str_radix(hex, 16).ok(),
        None => digits.parse().ok(),
    }
}

impl Mapfile {
    /// Reads the file that `--mapfile` names.
    pub fn open(path: &Path) -> Result<Self> {
        let mut bytes = Vec::new();
        let read = std::fs::File::open(path).and_then(|file| file.take(MAX_BYTES + 1).read_to_end(&mut bytes));
        let mapfile =
            read.map_err(Error::unreadable).and_then(|_| Self::parse(&bytes, Location::new(Escaped::path(path))));
        mapfile.map_err(|error| {
            Error::usage(format!("--mapfile {}: {error}", Escaped::path(path)))
                .hint("name the third file of `ddrescue DISK IMAGE MAPFILE`")
        })
    }

    fn parse(bytes: &[u8], location: Location) -> Result<Self> {
        let refusal = |why: &str| Error::corrupt(format!("it is no mapfile of ddrescue: {why}"));
        if bytes.len() as u64 > MAX_BYTES {
            return Err(refusal("it is past the limit of 256 MiB"));
        }
        let text = text::decode(bytes);
        let mut mapfile = Self { rescued: Vec::new(), end: 0, location };
        let mut has_status = false;
        // An error does not quote the line, since the file may be a key that was named by mistake.
        for (count, line) in (1..).zip(text::lines(text.as_bytes())) {
            let line = String::from_utf8_lossy(line);
            let fields: Vec<_> = line.split_whitespace().take_while(|field| !field.starts_with('#')).collect();
            let is_understood = match *fields {
                [] => true,
                [position, size, status @ ("+" | "-" | "/" | "*" | "?")] if has_status => {
                    mapfile.add(position, size, status).is_some()
                }
                [position, "?" | "*" | "/" | "-" | "F" | "G" | "+", ..] if !has_status => {
                    has_status = true;
                    number(position).is_some()
                }
                _ => false,
            };
            if !is_understood {
                let wanted = if has_status { "the next range" } else { "a status line" };
                return Err(refusal(&format!("line {count} is not {wanted}")));
            }
        }
        if has_status { Ok(mapfile) } else { Err(refusal("it has no status line")) }
    }

    /// Adds one line's range. `None` if it does not parse, or overlaps an earlier one.
    fn add(&mut self, position: &str, size: &str, status: &str) -> Option<()> {
        let start = number(position).filter(|&start| start >= self.end)?;
        self.end = start.checked_add(number(size)?)?;
        if status == "+" {
            self.rescued.push(start..self.end);
        }
        Some(())
    }

    /// The mapfiles that lie beside `file` under its name. One that cannot be used is reported.
    pub fn beside(file: &Node) -> Vec<Self> {
        let Some(folder) = file.parent() else { return Vec::new() };
        let stem =
            memchr::memrchr(b'.', file.name()).and_then(|dot| file.name().get(..dot)).filter(|stem| !stem.is_empty());
        let mut mapfiles = Vec::new();
        for start in [file.name()].into_iter().chain(stem) {
            for name in
                EXTENSIONS.map(|extension| [start, extension].concat()).iter().filter(|name| **name != file.name())
            {
                let candidate = folder.child(name);
                let location = file.context().location.sibling(name);
                match Self::read(&candidate, location.clone()) {
                    Ok(mapfile) => mapfiles.extend(mapfile),
                    // A folder of that name is no mapfile.
                    Err(_) if matches!(candidate.children(), Ok(Some(_))) => {}
                    Err(error) => file
                        .context()
                        .report(Finding::warning(format!("{location} is not used as its mapfile: {error}"))),
                }
            }
        }
        mapfiles
    }

    /// Reads a possible mapfile. `None` if there is no such file, or if ddrescue did not write it.
    fn read(file: &Node, location: Location) -> Result<Option<Self>> {
        if !file.sniff()?.is_some_and(|sniffed| starts_as_mapfile(&sniffed.start)) {
            return Ok(None);
        }
        Self::parse(&file.read_with(Access::Plain)?.read(0..MAX_BYTES + 1)?, location).map(Some)
    }

    pub fn has_holes(&self) -> bool {
        self.rescued.iter().map(|range| range.end - range.start).sum::<u64>() < self.end
    }

    /// Why this cannot be the mapfile of an image of `length` bytes. `None` if it fits.
    fn mismatch(&self, length: u64) -> Option<String> {
        let rescued_end = self.rescued.last().map_or(0, |last| last.end);
        if self.end < length {
            return Some(format!("it ends after {} of the file's {length} bytes", self.end));
        }
        (rescued_end - rescued_end % LONGEST_SECTOR > length)
            .then(|| format!("it has rescued bytes up to {rescued_end}, and the file has only {length}"))
    }

    /// Gives `image` a hole for every range that was not rescued.
    fn apply(&self, image: &Source) -> Source {
        let mut splice = Splice::new(image);
        for range in self.rescued.iter().take_while(|range| range.start < image.len()) {
            splice.pad_to(range.start, Some(Cause::NotRescued));
            splice.push(range.start..range.end.min(image.len()), None);
        }
        splice.pad_to(image.len(), Some(Cause::NotRescued));
        splice.finish().stored_in(image.storage())
    }
}

/// Gives `image` the holes of the mapfile that the user has `named`, or else of one that lies beside `place` and fits.
pub fn with_holes(image: Source, named: Option<&Mapfile>, place: Option<&Node>, context: &Context) -> Source {
    if let Some(mapfile) = named {
        if let Some(mismatch) = mapfile.mismatch(image.len()) {
            context.report(Finding::warning(format!("{} may be another file's mapfile: {mismatch}", mapfile.location)));
        }
        return mapfile.apply(&image);
    }
    for mapfile in place.map_or(Vec::new(), Mapfile::beside) {
        let name = &mapfile.location;
        let Some(mismatch) = mapfile.mismatch(image.len()) else {
            context.report(Finding::note(format!("using the ddrescue mapfile {name}")));
            return mapfile.apply(&image);
        };
        context.report(
            Finding::warning(format!("{name} is not used as its mapfile: {mismatch}"))
                .hint("--mapfile FILE uses a mapfile all the same"),
        );
    }
    image
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parse(text: &str) -> Result<Mapfile> {
        Mapfile::parse(text.as_bytes(), Location::default())
    }

    #[test]
    fn all_that_is_not_rescued_is_a_hole() {
        let mapfile =
            parse("# any\r\n0x0 ? 1\r\n0 2 +\r\n0x2 0x1 - # bad\r\n3 1 /\r\n4 0xA +\r\n15 1 +\r\n16 1 ?").unwrap();
        let mut holes = crate::input::Holes::default();
        mapfile.apply(&vec![1; 20].into()).salvage(0..20, &mut holes).unwrap();
        assert_eq!(Vec::from_iter(holes.iter().map(|hole| hole.range.clone())), [2..4, 14..15, 16..20]);
        assert_eq!([17, 18].map(|length| mapfile.mismatch(length).is_some()), [false, true]);
    }

    #[test]
    fn what_is_no_mapfile_is_refused() {
        for text in
            ["", "# only", "0 9 +", "0 +\n0 9 x", "0 +\n0 9 +\n8 1 +", "0 +\n1 18446744073709551615 +", "0 +\n0 +"]
        {
            assert!(parse(text).is_err(), "{text}");
        }
    }
}
