//! GNU ddrescue's mapfiles, which say what an image lacks. Without one, a sector that was never read looks like zeros.

use std::io::Read;
use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

use foldhash::HashMap;
use parking_lot::Mutex;

use super::{Cause, Source, Splice, text};
use crate::diagnostics::{Error, Escaped, Location, Result};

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
    pub command: Option<CommandLine>,
    /// When ddrescue last wrote it, in a form that sorts. Empty if it does not say.
    pub written: String,
    /// The mapfile's path for messages, if `--mapfile` named it.
    pub location: Location,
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
pub enum Start {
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

    pub fn parse(bytes: &[u8]) -> Result<Self> {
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
    pub fn lost_bytes(&self) -> u64 {
        self.end - self.rescued.iter().map(|range| range.end - range.start).sum::<u64>()
    }

    fn rescued_end(&self) -> u64 {
        self.rescued.last().map_or(0, |last| last.end)
    }

    /// Whether ddrescue would have left an image of just this length.
    pub fn ends_at(&self, length: u64) -> bool {
        length == self.end || length == self.rescued_end()
    }

    /// Why this cannot be the mapfile of an image of `length` bytes. `None` if it fits.
    pub fn mismatch(&self, length: u64) -> Option<String> {
        let rescued_end = self.rescued_end();
        if self.end < length {
            return Some(format!("it ends after {} of the file's {length} bytes", self.end));
        }
        (rescued_end - rescued_end % LONGEST_SECTOR > length)
            .then(|| format!("it has rescued bytes up to {rescued_end}, and the file has only {length}"))
    }

    /// Gives `image` a hole for every range that was not rescued.
    pub fn apply(&self, image: &Source) -> Source {
        let mut splice = Splice::default();
        for range in self.rescued.iter().take_while(|range| range.start < image.len()) {
            splice.pad_to(range.start, Some(Cause::NotRescued));
            splice.push(range.start..range.end.min(image.len()), None);
        }
        splice.pad_to(image.len(), Some(Cause::NotRescued));
        splice.over(image).stored_in(image.storage())
    }
}

/// The letters of ddrescue's options that take a value, which must not be taken for a file's name.
const WITH_VALUE: &str = "abceEFHiKmorsTxXZ";
const LONG_NAMES: [(&str, char); 4] =
    [("input-position", 'i'), ("output-position", 'o'), ("sector-size", 'b'), ("block-size", 'b')];
/// How many operands are kept, and how long each may be. Both bound the work of putting names together again.
const MAX_WORDS: usize = 64;
const MAX_WORD_BYTES: usize = 4096;

#[derive(Default)]
pub struct CommandLine {
    /// The words of the input, the image and the mapfile. ddrescue quotes nothing, so a name may be several words.
    operands: Vec<String>,
    /// What to add to a position in the mapfile to get the one in the image.
    pub shift: i128,
}

/// A number as ddrescue reads it: hexadecimal after `0x`, octal after `0`, and else decimal.
pub fn number(digits: &str) -> Option<u64> {
    match digits.strip_prefix("0x").or(digits.strip_prefix("0X")) {
        Some(hex) => u64::from_str_radix(hex, 16).ok(),
        None => u64::from_str_radix(digits, if digits.starts_with('0') { 8 } else { 10 }).ok(),
    }
}

/// A number of bytes, which may end in a multiplier such as `k`, `MiB`, or `s` for sectors.
fn bytes(text: &str, sector: u64) -> Option<u64> {
    let text = text.replace('_', "");
    if let Some(plain) = number(&text) {
        return Some(plain);
    }
    let (text, unit) = text.strip_suffix('s').map_or((text.trim_end_matches('B'), 1), |text| (text, sector));
    let (text, base) = text.strip_suffix('i').map_or((text, 1000u64), |text| (text, 1024));
    let with_prefix = |(prefix, power): (char, u32)| {
        Some((text.strip_suffix([prefix, prefix.to_ascii_uppercase()])?, base.pow(power)))
    };
    let (digits, factor) = "kMGTPE".chars().zip(1..).find_map(with_prefix).unwrap_or((text, 1));
    number(digits)?.checked_mul(factor)?.checked_mul(unit)
}

impl CommandLine {
    /// Parses what follows `# Command line:`. `None` if a position in it is no number.
    pub fn parse(line: &str) -> Option<Self> {
        let mut words = line.split_whitespace().skip(1).peekable();
        let mut operands = Vec::new();
        let mut options = Vec::new();
        while let Some(word) = words.next() {
            if word == "--" {
                operands.extend(words.by_ref());
            } else if let Some(long) = word.strip_prefix("--") {
                let (name, value) = long.split_once('=').map_or((long, None), |(name, value)| (name, Some(value)));
                // ddrescue takes any start of an option's name that is not another's too.
                match LONG_NAMES.iter().find(|(whole, _)| whole.starts_with(name)) {
                    Some(&(_, letter)) => options.push((letter, value.or_else(|| words.next())?)),
                    None => drop(words.next_if(|next| value.is_none() && bytes(next, 1).is_some())),
                }
            } else if let Some(letters) = word.strip_prefix('-') {
                if let Some((at, letter)) = letters.char_indices().find(|&(_, letter)| WITH_VALUE.contains(letter)) {
                    let joined = letters.get(at + 1..).filter(|value| !value.is_empty());
                    options.push((letter, joined.or_else(|| words.next())?));
                }
            } else {
                operands.push(word);
            }
        }
        let value = |wanted: char, sector: u64, default: u64| {
            options.iter().rfind(|(letter, _)| *letter == wanted).map_or(Some(default), |(_, text)| bytes(text, sector))
        };
        let sector = value('b', 512, 512)?;
        let input = value('i', sector, 0)?;
        let shift = i128::from(value('o', sector, input)?) - i128::from(input);
        operands.retain(|word| word.len() <= MAX_WORD_BYTES);
        Some(Self { operands: operands.into_iter().take(MAX_WORDS).map(Into::into).collect(), shift })
    }

    /// The names that the image may have, the likeliest first. The first operand is the failing disk, and the last the
    /// mapfile.
    pub fn image_names(&self) -> impl Iterator<Item = String> {
        let runs = (2..self.operands.len()).rev().flat_map(|end| (1..end).map(move |start| start..end));
        runs.filter_map(|run| Some(self.operands.get(run)?.join(" ").rsplit(['/', '\\']).next()?.to_owned()))
    }
}

/// A mapfile in a folder, or one that cannot be used, with the names of the files there that it belongs to.
pub struct Neighbour {
    pub name: Box<[u8]>,
    pub mapfile: Result<Mapfile>,
    pub images: Vec<Box<[u8]>>,
}

/// The mapfiles in one folder, by their images' lower-case names with or without the extension.
pub type ByStem = HashMap<Vec<u8>, Vec<Arc<Neighbour>>>;

/// A folder's location, its path in its tree, and its number of layers, which tells an overlay from its top layer.
type FolderKey = (Location, Vec<u8>, usize);

/// The mapfiles of the folders that have been looked into.
#[derive(Default)]
pub struct MapfileCache(pub Mutex<HashMap<FolderKey, Arc<ByStem>>>);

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
        let mut holes = crate::source::Holes::default();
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

    #[test]
    fn the_positions_give_the_shift_however_they_are_written() {
        for (options, shift) in [
            ("-d -r 3", 0),
            ("-i 1MiB", 0),
            ("-i 1MiB -o 0", -1 << 20),
            ("-di1k -o0", -1000),
            ("-o 0x1E", 30),
            ("-o 010Ki", 8192),
            ("-o0 -i 2s -b 4096", -8192),
            ("-o0 -i 2ks", -1_024_000),
            ("--input-position=1_000 --output-pos 24", -976),
            ("-r -1 -s 5 -Ki -o 7", 7),
        ] {
            assert_eq!(
                CommandLine::parse(&format!("ddrescue in {options} out map")).unwrap().shift,
                shift,
                "{options}"
            );
        }
        for options in ["-i some", "-o 1ss", "-o 99Ei", "-i"] {
            assert!(CommandLine::parse(&format!("ddrescue in out map {options}")).is_none(), "{options}");
        }
    }

    #[test]
    fn only_the_output_is_the_image() {
        let names = |line: &str| Vec::from_iter(CommandLine::parse(line).unwrap().image_names());
        assert_eq!(names("ddrescue --retry-passes 3 -H flaws a.img /mnt/b.img b.map"), ["b.img"]);
        assert!(names("ddrescue /dev/sdb My Disk/my b.img My Disk/log").contains(&"my b.img".into()));
    }
}
