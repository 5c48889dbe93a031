//! An archive whose header is destroyed or was never written. Its CRCs still tell where each section starts and ends.

mod search;
mod starts;

use std::ops::Range;

use bytes::Bytes;

use crate::archive::{Check, Content, Entries, Entry, Integrity, Layout, ReadResult, Region, Stored};
use crate::diagnostics::{Code, Error, Escaped, Finding, Result, counted};
use crate::formats::kiss::header::SLOTS_PER_BLOCK;
use crate::formats::kiss::names::{Names, about_nameless, could_be_names, unnamed};
use crate::formats::kiss::slot::BLOCK;
use crate::source::{Holes, Source, is_all_zeros};
use crate::tree::EntryPath;
use search::padded_end;

/// Empty files take no room, so a lost stretch may hold this many more files than it has blocks.
const MAX_EMPTY_FILES: usize = 128;

pub struct Salvage {
    source: Source,
    files: Vec<File>,
    names: Option<(Range<u64>, Names)>,
    pub findings: Vec<Finding>,
}

#[derive(Clone)]
struct File {
    span: Range<u64>,
    /// False for a stretch that matches no CRC. It holds one file or more.
    is_sound: bool,
    /// The number of the file's line in the section of names.
    line: Option<usize>,
}

impl File {
    fn loss(&self) -> Option<Finding> {
        let message = format!("no checksum matches in the {} bytes where it lies", self.span.end - self.span.start);
        (!self.is_sound).then(|| Finding::lost(Code::ChecksumMismatch, message).near(self.span.start))
    }
}

impl Salvage {
    /// Finds the sections by their CRCs. `None` if no CRC matches.
    pub fn search(source: &Source) -> Result<Option<Self>> {
        let sections = search::sections(source)?;
        if sections.is_empty() {
            return Ok(None);
        }
        let mut salvage = Self { source: source.clone(), files: Vec::new(), names: None, findings: Vec::new() };
        salvage.lay_out(&sections)?;
        salvage.take_names();
        Ok(Some(salvage))
    }

    pub fn sound_files(&self) -> usize {
        self.files.iter().filter(|file| file.is_sound).count()
    }

    /// Whether every file is sound and has its name.
    pub fn is_complete(&self) -> bool {
        self.files.iter().all(|file| file.is_sound && file.line.is_some())
    }

    fn lay_out(&mut self, sections: &[Range<u64>]) -> Result<()> {
        let file = |span: Range<u64>, is_sound: bool| File { span, is_sound, line: None };
        let mut reached = 0;
        for section in sections {
            if section.start > reached {
                self.files.push(file(reached..section.start, false));
            }
            self.files.push(file(section.clone(), true));
            reached = padded_end(section);
        }
        // Zeros at the end are what a tape or a disk has added.
        for start in (reached..self.source.len()).step_by(1 << 20) {
            let mut holes = Holes::default();
            let bytes = self.source.salvage(start..start + (1 << 20), &mut holes)?;
            if !is_all_zeros(&bytes) || !holes.is_empty() {
                self.files.push(file(reached..self.source.len(), false));
                break;
            }
        }
        Ok(())
    }

    /// Finds the section of names. It lies last or first, and may have no CRC of its own if it is last.
    fn take_names(&mut self) {
        let last_sound = self.files.iter().rposition(|file| file.is_sound);
        let first_sound = self.files.iter().position(|file| file.is_sound);
        let unchecked = self.files.len().checked_sub(1).filter(|&last| Some(last) != last_sound);
        let unchecked_start = unchecked.and_then(|last| self.files.get(last)).map(|file| file.span.start);
        let candidates = [last_sound, unchecked, first_sound.filter(|&first| first <= 1)];
        let mut readings: Vec<_> =
            candidates.into_iter().flatten().filter_map(|place| self.with_names_at(place)).collect();
        readings.sort_by_key(|(files, _, names)| names.count - files.len());
        if let Some((files, span, names)) = readings.into_iter().next() {
            (self.files, self.names) = (files, Some((span, names)));
        } else {
            self.files = without_header(self.files.clone(), self.files.len());
        }
        let nameless = self.files.iter().filter(|file| file.line.is_none()).count();
        if nameless > 0 {
            self.findings.push(about_nameless(nameless));
        }
        let Some((span, names)) = &self.names else { return };
        let named: foldhash::HashSet<_> = self.files.iter().filter_map(|file| file.line).collect();
        for name in (0..names.count).filter(|line| !named.contains(line)).filter_map(|line| names.get(line)) {
            self.findings
                .push(Finding::lost(Code::Missing, "it is lost, or among the unnamed files").of(name.as_bytes()));
        }
        if names.count == 1 {
            let message = "the one name may instead be a file of one line, in a truncated archive";
            self.findings.push(Finding::doubtful(Code::NamesLost, message).near(span.start));
        }
        if Some(span.start) == unchecked_start {
            self.findings.push(Finding::doubtful(Code::NamesLost, "no checksum confirms the names").at(span.start));
        }
    }

    /// The files with their lines, if the section at `place` has one line for each.
    fn with_names_at(&self, place: usize) -> Option<(Vec<File>, Range<u64>, Names)> {
        let File { span, is_sound, .. } = self.files.get(place)?.clone();
        let length = Some(span.end - span.start).filter(|&length| could_be_names(length, self.files.len()))?;
        // If the names cannot be read, the files are reported as unnamed.
        let text = self.source.read(span.start..span.start + length).ok()?;
        let names = Names::new(Bytes::copy_from_slice(if is_sound { &text } else { unchecked_names(&text) }));
        let mut files = self.files.clone();
        files.remove(place);
        // What is left of a tape's header comes after the names.
        files.pop_if(|file| !file.is_sound && file.span.start >= span.end && place > 1);
        let mut files = without_header(files, names.count);
        let lost = files.iter().filter(|file| !file.is_sound);
        let room: usize = lost.map(|file| ((file.span.end - file.span.start) / BLOCK) as usize + MAX_EMPTY_FILES).sum();
        let is_certain = is_sound && room == 0;
        if !(files.len()..=files.len() + room).contains(&names.count) || !is_certain && !looks_like_names(&names) {
            return None;
        }
        pair(&mut files, names.count);
        Some((files, span, names))
    }

    pub fn layout(&self) -> Layout {
        let mut regions = Vec::new();
        let mut findings = self.findings.clone();
        for (file, entry) in self.files.iter().zip((0..).map_while(|index| self.entry(index))) {
            let name = if file.is_sound { "file" } else { "damaged" };
            let path = entry.path.as_bytes();
            let blocks = file.span.start..padded_end(&file.span).min(self.source.len());
            regions.push(Region::new(blocks, name, Escaped(path).to_string()));
            findings.extend(file.loss().map(|loss| loss.of(path)));
        }
        regions.extend(
            self.names.as_ref().map(|(span, names)| Region::new(span.clone(), "names", counted(names.count, "name"))),
        );
        Layout::new(regions, findings)
    }
}

/// Drops the header from the stretch before the first section. It is as long as `count` files need, or a tape's one block.
fn without_header(mut files: Vec<File>, count: usize) -> Vec<File> {
    let header = (count + 2).div_ceil(SLOTS_PER_BLOCK) as u64 * BLOCK;
    let is_short = files.len() < count + 1;
    match files.first_mut().filter(|first| !first.is_sound) {
        Some(first) if first.span.end > header => first.span.start = header,
        Some(first) if first.span.end > BLOCK && first.span.end < header && is_short => first.span.start = BLOCK,
        Some(_) => drop(files.remove(0)),
        None => {}
    }
    files
}

/// The names, without the few CRCs or zeros that follow them.
fn unchecked_names(bytes: &[u8]) -> &[u8] {
    let valid = bytes.utf8_chunks().next().map_or(&[][..], |chunk| chunk.valid().as_bytes());
    valid.split(|byte| byte.is_ascii_control() && !b"\r\n".contains(byte)).next().unwrap_or(valid)
}

fn looks_like_names(names: &Names) -> bool {
    let mut seen = foldhash::HashSet::default();
    let mut is_new_name = |name: EntryPath| !name.as_bytes().is_empty() && seen.insert(name.as_bytes().to_vec());
    std::str::from_utf8(names.section()).is_ok_and(|text| !text.contains('\0'))
        && (0..names.count).all(|line| names.get(line).is_some_and(&mut is_new_name))
}

/// Pairs files with names. A lost stretch may hold several files, so those between such stretches may get none.
fn pair(files: &mut [File], lines: usize) {
    let surplus = lines - files.len();
    let first = files.iter().position(|file| !file.is_sound);
    let last = files.iter().rposition(|file| !file.is_sound);
    for (place, file) in files.iter_mut().enumerate() {
        file.line = match place {
            _ if surplus == 0 || Some(place) <= first => Some(place),
            _ if Some(place) > last => Some(place + surplus),
            _ => None,
        };
    }
}

impl Entries for Salvage {
    fn count(&self) -> usize {
        self.files.len()
    }

    fn entry(&self, index: usize) -> Option<Entry<'_>> {
        let File { span, is_sound, .. } = self.files.get(index)?;
        let size = is_sound.then_some(span.end - span.start);
        Some(Entry { path: self.path(index)?, size, is_lost: !is_sound, ..Entry::default() })
    }

    fn known_loss(&self, index: usize) -> Option<Finding> {
        self.files.get(index)?.loss()
    }

    fn content(&self, index: usize) -> Result<Content<'_>> {
        let file = self.files.get(index).ok_or_else(Error::no_such_entry)?;
        let judge = Box::new(move |reading: ReadResult| match file.loss() {
            Some(loss) => loss.into(),
            // The search found the file by its CRC, so it has been checked.
            None if reading.check == Check::NoChecksum => Integrity::INTACT,
            None => reading.integrity,
        });
        Ok(Content::Stored(Stored { judge, ..Stored::new(self.source.part(file.span.clone())) }))
    }
}

impl Salvage {
    fn path(&self, index: usize) -> Option<EntryPath<'_>> {
        match self.names.as_ref().zip(self.files.get(index)?.line) {
            Some(((_, names), line)) => names.get(line),
            None => Some(unnamed(index)),
        }
    }
}
