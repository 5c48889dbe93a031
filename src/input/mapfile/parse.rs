//! What one mapfile says.

use std::io::Read;
use std::ops::Range;
use std::path::Path;

use super::command_line::{CommandLine, number};
use crate::diagnostics::{Error, Escaped, Location, Result};
use crate::input::{Cause, Source, Splice, text};

pub const MAX_BYTES: u64 = 256 << 20;
/// ddrescue counts whole sectors of a disk, so the last of them may pass the end of a file by less than this.
const LONGEST_SECTOR: u64 = 4096;

/// A parsed ddrescue mapfile. Its positions are offsets in the image, and not on the failing disk.
#[derive(Default)]
pub struct Mapfile {
    /// The ranges with the status `+`, in order.
    rescued: Vec<Range<u64>>,
    /// Where the mapfile's last range ends.
    end: u64,
    pub(super) command: Option<CommandLine>,
    /// When ddrescue last wrote it, in a form that sorts. Empty if it does not say.
    pub(super) written: String,
    /// The mapfile's path for messages, if `--mapfile` named it.
    pub(super) location: Location,
}

enum Line<'a> {
    Comment(&'a str),
    /// Where ddrescue had got to, which says nothing about the image.
    Status,
    Range {
        start: u64,
        size: u64,
        is_rescued: bool,
    },
    Other,
}

fn lines(text: &str) -> impl Iterator<Item = Line<'_>> {
    text.split(['\r', '\n']).map(str::trim).filter(|line| !line.is_empty()).map(|line| {
        let (data, comment) = line.split_once('#').unwrap_or((line, ""));
        match *data.split_whitespace().take(4).collect::<Vec<_>>() {
            [] => Line::Comment(comment.trim_start()),
            [start, size, status @ ("+" | "-" | "/" | "*" | "?")] => match number(start).zip(number(size)) {
                Some((start, size)) => Line::Range { start, size, is_rescued: status == "+" },
                None => Line::Other,
            },
            [position, "?" | "*" | "/" | "-" | "F" | "G" | "+", ..] if number(position).is_some() => Line::Status,
            _ => Line::Other,
        }
    })
}

/// What the first lines of a file show it to be.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Start {
    /// A status line and a range, or ddrescue's heading before something else.
    Mapfile,
    /// The log that OpenSuperClone and HDDSuperClone keep for themselves.
    SuperCloneLog,
    /// Too few lines have been seen.
    Undecided,
    Other,
}

impl Start {
    pub fn of(text: &str) -> Self {
        let mut by_comments = None;
        let mut has_status = false;
        for line in lines(text) {
            match line {
                Line::Comment(comment) if comment.contains("SuperClone") => by_comments = Some(Self::SuperCloneLog),
                Line::Comment(comment) if comment.contains("file. Created by GNU ddrescue") => {
                    // ddrescue's logs of rates, reads and events have such a heading too.
                    let is_mapfile = comment.starts_with("Mapfile") || comment.starts_with("Rescue");
                    by_comments = is_mapfile.then_some(Self::Mapfile);
                }
                Line::Comment(_) => {}
                Line::Status if !has_status => has_status = true,
                Line::Range { .. } if has_status => return Self::Mapfile,
                _ => return by_comments.unwrap_or(Self::Other),
            }
        }
        by_comments.unwrap_or(Self::Undecided)
    }
}

impl Mapfile {
    /// Reads the file that `--mapfile` names.
    pub fn open(path: &Path) -> Result<Self> {
        let mut bytes = Vec::new();
        let read = std::fs::File::open(path).and_then(|file| file.take(MAX_BYTES + 1).read_to_end(&mut bytes));
        let location = Location::new(Escaped::path(path));
        match read.map_err(Error::unreadable).and_then(|_| Self::parse(&bytes)) {
            Ok(mapfile) => Ok(Self { location, ..mapfile }),
            Err(error) => {
                let hint = error.hint.clone().unwrap_or("name the third file of `ddrescue DISK IMAGE MAPFILE`".into());
                Err(Error::usage(format!("--mapfile {location}: {error}")).hint(hint))
            }
        }
    }

    pub(super) fn parse(bytes: &[u8]) -> Result<Self> {
        let refusal = |why: &str| Error::corrupt(format!("it is no whole mapfile of ddrescue: {why}"));
        if bytes.len() as u64 > MAX_BYTES {
            return Err(refusal("it is past the limit of 256 MiB"));
        }
        let text = text::decode(bytes);
        if Start::of(&text) == Start::SuperCloneLog {
            let hint = "export a ddrescue log from OpenSuperClone, and put it beside the image";
            return Err(Error::unsupported("it is OpenSuperClone's own log").hint(hint));
        }
        let mut mapfile = Self::default();
        let mut has_status = false;
        // An error does not quote the line, since the file may be a key that was named by mistake.
        for (count, line) in (1..).zip(lines(&text)) {
            let (is_understood, wanted) = match line {
                Line::Comment(comment) => (mapfile.note(comment).is_some(), "a command whose positions are numbers"),
                Line::Range { start, size, is_rescued } if has_status => {
                    (mapfile.add(start, size, is_rescued).is_some(), "the next range")
                }
                _ if has_status => (false, "the next range"),
                _ => {
                    has_status = true;
                    (matches!(line, Line::Status), "a status line")
                }
            };
            if !is_understood {
                return Err(refusal(&format!("line {count} is not {wanted}")));
            }
        }
        if has_status { Ok(mapfile.shifted()) } else { Err(refusal("it has no status line")) }
    }

    /// Takes what a comment tells. `None` if it is a command line that does not parse.
    fn note(&mut self, comment: &str) -> Option<()> {
        match comment.split_once(':') {
            Some(("Command line", line)) => self.command = Some(CommandLine::parse(line)?),
            Some(("Current time", time)) => self.written = time.trim().into(),
            _ => {}
        }
        Some(())
    }

    /// Adds one line's range. `None` if it overlaps an earlier one.
    fn add(&mut self, start: u64, size: u64, is_rescued: bool) -> Option<()> {
        self.end = start.checked_add(size).filter(|_| start >= self.end)?;
        if is_rescued {
            self.rescued.push(start..self.end);
        }
        Some(())
    }

    /// Moves the positions from ddrescue's input to its output.
    fn shifted(mut self) -> Self {
        let shift = self.command.as_ref().map_or(0, |command| command.shift);
        let moved = |position: u64| (i128::from(position) + shift).clamp(0, u64::MAX.into()) as u64;
        for range in &mut self.rescued {
            *range = moved(range.start)..moved(range.end);
        }
        Self { end: moved(self.end), ..self }
    }

    /// How many bytes were not rescued.
    pub(super) fn lost_bytes(&self) -> u64 {
        self.end - self.rescued.iter().map(|range| range.end - range.start).sum::<u64>()
    }

    fn rescued_end(&self) -> u64 {
        self.rescued.last().map_or(0, |last| last.end)
    }

    /// Whether ddrescue would have left an image of just this length.
    pub(super) fn ends_at(&self, length: u64) -> bool {
        length == self.end || length == self.rescued_end()
    }

    /// Why this cannot be the mapfile of an image of `length` bytes. `None` if it fits.
    pub(super) fn mismatch(&self, length: u64) -> Option<String> {
        let rescued_end = self.rescued_end();
        if self.end < length {
            return Some(format!("it ends after {} of the file's {length} bytes", self.end));
        }
        (rescued_end - rescued_end % LONGEST_SECTOR > length)
            .then(|| format!("it has rescued bytes up to {rescued_end}, and the file has only {length}"))
    }

    /// Gives `image` a hole for every range that was not rescued.
    pub(super) fn apply(&self, image: &Source) -> Source {
        let mut splice = Splice::new(image);
        for range in self.rescued.iter().take_while(|range| range.start < image.len()) {
            splice.pad_to(range.start, Some(Cause::NotRescued));
            splice.push(range.start..range.end.min(image.len()), None);
        }
        splice.pad_to(image.len(), Some(Cause::NotRescued));
        splice.finish().stored_in(image.storage())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parse(text: &str) -> Result<Mapfile> {
        Mapfile::parse(text.as_bytes())
    }

    #[test]
    fn all_that_is_not_rescued_is_a_hole() {
        let mapfile =
            parse("# any\r\n0x0 ? 1\r\n0 2 +\r\n0x2 0x1 - # bad\r\n3 1 /\r\n4 012 +\r\n15 1 +\r\n16 1 ?").unwrap();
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
