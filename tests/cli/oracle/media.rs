//! QL disks as inputs of the oracle, and what imaging tools do to them.

use std::collections::BTreeMap;
use std::ops::Range;

use fastrand::Rng;

use super::inputs::{Files, holding};
use super::mishaps::{Faults, SEED};
use super::subject::Subject;
use crate::sandbox::Sandbox;
use crate::support::noise;
use crate::support::qlmedia::Floppy;
use crate::support::tracks::{Read, Tracks};

const CYLINDER: u64 = 18 * 512;
const OLDER: Floppy = Floppy { repeats_entries: true, ..Floppy::DD };

/// A file depends on the sectors that hold its bytes, and on the map and the directory, which lie in the first `tables` bytes
/// of the raw image. `encode` makes the input of that, and `place` gives the range of the input that holds a range of it.
fn disk(
    raw: impl Fn(&[(&str, &[u8])]) -> Vec<u8>,
    tables: u64,
    encode: impl Fn(&[u8]) -> Vec<u8>,
    place: impl Fn(&[u8], Range<u64>) -> Range<u64>,
) -> Subject {
    const PIECE: usize = 32;
    let files: Files = (0..20).map(|number| (format!("f{number}"), noise(number, 32_000))).collect();
    let raw = raw(&Vec::from_iter(files.iter().map(|(name, content)| (&**name, &**content))));
    let (sandbox, input) = (Sandbox::in_memory(), encode(&raw));
    sandbox.write("s", &input);
    let mut subject = holding(Subject::new(sandbox, ""), &files);
    let owners: BTreeMap<_, _> =
        files.iter().flat_map(|(name, content)| content.chunks(PIECE).map(move |piece| (piece, name))).collect();
    for (start, sector) in (0..).step_by(512).zip(raw.chunks(512)) {
        let owners = sector.chunks(PIECE).filter_map(|piece| owners.get(piece));
        subject.need("s", place(&input, start..start + 512), owners.map(|name| name.as_bytes().to_vec()).collect());
    }
    subject.need("s", 0..place(&input, 0..tables).end, subject.everything());
    subject
}

pub fn floppy() -> Subject {
    disk(|files| OLDER.image(files, |_, _| {}), CYLINDER, <[u8]>::to_vec, |_, range| range)
}

pub fn hard_disk() -> Subject {
    disk(|files| crate::support::qlmedia::HardDisk::new(files, 350).bytes, 4096, <[u8]>::to_vec, |_, range| range)
}

/// A sector depends on its cylinder.
pub fn hfe() -> Subject {
    let place = |image: &[u8], range: Range<u64>| {
        let (length, cylinder) = ((image.len() as u64 - 1024) / 80, range.start / CYLINDER);
        1024 + cylinder * length..1024 + (cylinder + 1) * length
    };
    disk(|files| OLDER.image(files, |_, _| {}), CYLINDER, |raw| Tracks(OLDER, raw, &|_| Read::Sound).hfe(), place)
}

/// A sector lies within a cylinder of its place in the raw image, and depends on the start of its track.
#[cfg(target_os = "linux")]
pub fn imd() -> Subject {
    let place = |_: &[u8], range: Range<u64>| range.start.saturating_sub(2 * CYLINDER)..range.end + 2 * CYLINDER;
    disk(|files| OLDER.image(files, |_, _| {}), CYLINDER, |raw| Tracks(OLDER, raw, &|_| Read::Sound).imd(), place)
}

impl Subject {
    /// Has a tool leave out each of `count` sectors of a raw disk in turn. They lie past the first cylinder, with its tables.
    pub fn after_left_out_sectors(&self, count: usize) -> Faults {
        let (sound, mut faults) = (self.sandbox.read("s"), Faults::default());
        for sector in Rng::with_seed(SEED).choose_multiple(18..sound.len() / 512, count) {
            if self.skips_trial() {
                continue;
            }
            self.sandbox.write("s", [&sound[..sector * 512], &sound[(sector + 1) * 512..]].concat());
            let restore = self.restore("fmtx extract s");
            faults.add(&format!("sector {sector} left out"), self.judge(&restore, Some(&self.everything())));
        }
        self.sandbox.write("s", sound);
        faults
    }

    /// Has a tool fail on each sector of a raw floppy's first cylinder in turn, and on `count` others.
    pub fn after_markers(&self, count: usize) -> Faults {
        let (sound, mut faults) = (self.sandbox.read("s"), Faults::default());
        for sector in (0..18).chain(Rng::with_seed(SEED).choose_multiple(18..sound.len() / 512, count)) {
            if self.skips_trial() {
                continue;
            }
            let mut image = sound.clone();
            image[sector * 512..][..512].copy_from_slice(&b"-=[BAD SECTOR]=-".repeat(32));
            self.sandbox.write("s", image);
            let dependents = self.dependents(&["s"], &(sector as u64 * 512..(sector as u64 + 1) * 512));
            faults.add(
                &format!("sector {sector} marked"),
                self.judge(&self.restore("fmtx extract s"), Some(&dependents)),
            );
        }
        self.sandbox.write("s", sound);
        faults
    }
}
