//! All that was read from a medium's tables.

use std::collections::BTreeMap;
use std::ops::Range;

use super::file::{File, Standing};
use super::medium::Medium;
use super::slot::Slot;
use crate::archive::Region;
use crate::diagnostics::{Code, Effect, Finding, counted};

/// All files together may claim this many times what the image holds. Only junk comes near it.
pub const MAX_CLAIM_FACTOR: u64 = 4;

/// What the map says of a unit.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Use {
    Map,
    Taken,
    Free,
    Bad,
    Absent,
    Unknown,
}

/// A cartridge's sector with all that its image keeps around it.
pub struct Record {
    pub unit: u32,
    pub span: Range<u64>,
    pub parts: Vec<Region>,
}

pub struct Volume {
    pub medium: Medium,
    /// What the map says of each unit.
    pub uses: Vec<Use>,
    pub files: Vec<File>,
    /// Findings about the medium as a whole.
    pub findings: Vec<Finding>,
    /// By unit, whether it passed its checksum. Empty if the image has none.
    pub checks: Vec<bool>,
    /// Set if a file that was left open may go on in groups that the map calls free, since the map is written late.
    pub has_stale_map: bool,
    /// How long the image should be, by its own tables.
    pub image_bytes: u64,
    /// For a track image, where the medium's bytes come from.
    pub tracks: Option<Tracks>,
    pub shown: InspectDetails,
}

/// The parts of a track image. The medium's source is decoded from them, so its offsets are not the input's.
pub struct Tracks {
    pub regions: Vec<Region>,
    /// The length of a cylinder in the medium's source.
    pub cylinder_bytes: u64,
    /// Each cylinder's offset in the input.
    pub offsets: BTreeMap<u64, u64>,
    /// Findings about the track image itself.
    pub findings: Vec<Finding>,
}

/// What only `inspect` shows.
#[derive(Default)]
pub struct InspectDetails {
    pub kind: &'static str,
    /// The label, in the QL's character set.
    pub label: Vec<u8>,
    pub header: Option<Region>,
    pub records: Vec<Record>,
    /// The directory entries, each with its offset.
    pub slots: Vec<(u64, Slot)>,
    pub remarks: Vec<Finding>,
}

impl Volume {
    pub fn new(medium: Medium, uses: Vec<Use>, shown: InspectDetails) -> Self {
        Self {
            medium,
            uses,
            files: Vec::new(),
            findings: Vec::new(),
            checks: Vec::new(),
            has_stale_map: false,
            image_bytes: 0,
            tracks: None,
            shown,
        }
    }

    pub fn use_of(&self, unit: u32) -> Use {
        self.uses.get(unit as usize).copied().unwrap_or(Use::Absent)
    }

    pub fn units(&self) -> Range<u32> {
        0..self.uses.len() as u32
    }

    /// Turns an offset in the medium's source into one in the input.
    fn in_input(&self, offset: u64) -> Option<u64> {
        let Some(tracks) = &self.tracks else { return Some(offset) };
        tracks.offsets.get(&offset.checked_div(tracks.cylinder_bytes)?).copied()
    }

    /// Where a file starts in the input, for a message.
    pub fn offset_of(&self, file: &File) -> Option<u64> {
        self.in_input(self.medium.offset_of(file.blocks.first()?.unit)?)
    }

    pub fn has_failed_its_check(&self, unit: u32) -> bool {
        self.checks.get(unit as usize) == Some(&false)
    }

    /// Takes the files that are in the map but in no directory. If a directory is damaged they were probably in it.
    pub fn adopt(&mut self, mut orphans: Vec<File>, is_directory_damaged: bool, wants_deleted: bool) {
        if is_directory_damaged {
            for file in orphans.iter_mut().filter(|file| !file.slot.is_some_and(|slot| slot.is_directory())) {
                file.standing = Standing::Live;
            }
            orphans.retain(|file| wants_deleted || file.standing == Standing::Live);
        } else if !wants_deleted && !orphans.is_empty() {
            let files = counted(std::mem::take(&mut orphans).len(), "file");
            self.findings.push(Finding::harmless(
                Code::Deleted,
                format!("the map has {files} that no directory lists; --deleted adds such files"),
            ));
        }
        self.files.append(&mut orphans);
    }

    /// Gives each file the faults that its blocks show. A directory's become the medium's.
    #[must_use]
    pub fn finished(mut self) -> Self {
        let mut files = std::mem::take(&mut self.files);
        let image = self.medium.source.len();
        let mut zeros_left = MAX_CLAIM_FACTOR * image;
        for file in &mut files {
            let missing = self.find_faults(file);
            // A length beyond the image's is cut to that, so that the rest of the file can still be read.
            let surplus = file.length.saturating_sub(image);
            file.length -= surplus;
            let zeros = missing.saturating_sub(surplus);
            file.is_filled = zeros <= zeros_left;
            zeros_left -= if file.is_filled { zeros } else { 0 };
            if file.standing == Standing::Directory {
                self.report_directory(file);
            }
        }
        let mut findings = std::mem::take(&mut self.findings);
        for finding in findings.iter_mut().chain(files.iter_mut().flat_map(|file| &mut file.faults)) {
            finding.offset = finding.offset.and_then(|offset| self.in_input(offset));
        }
        findings.extend(self.tracks.iter_mut().flat_map(|tracks| std::mem::take(&mut tracks.findings)));
        Self { files, findings, ..self }
    }

    /// Adds a file's faults to it, and returns how many of its bytes are missing.
    fn find_faults(&self, file: &mut File) -> u64 {
        let content = file.content();
        let mut present = 0;

        let mut bad = Vec::new();
        for extent in self.medium.extents(file, content.clone()) {
            present += extent.len();
            if self.has_failed_its_check(extent.unit) {
                bad.push(extent);
            }
        }
        if let Some(first) = bad.first() {
            let message = format!("the checksum fails in {}", counted(bad.len(), "sector"));
            file.faults.push(Finding::lost(Code::ChecksumMismatch, message).near(first.place.start));
        }
        let missing = content.end - content.start - present;
        if missing > 0 {
            file.faults.push(Finding::lost(Code::Missing, "the image lacks a part of it"));
        }
        missing
    }

    fn report_directory(&mut self, directory: &File) {
        if let Some(fault) = directory.faults.iter().chain(&directory.doubts).next() {
            self.findings.push(fault.clone().with_effect(Effect::Incomplete).in_part(directory.as_directory()));
        }
    }
}
