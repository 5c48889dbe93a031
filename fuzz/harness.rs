//! What every format's target does with its input: all that the commands do, short of writing to disk.

pub mod disks;
#[path = "../tests/support/mod.rs"]
pub mod support;

use std::io;
use std::sync::Arc;

use fmtx::archive::{Archive, Listed, Observer};
use fmtx::carve::carve;
use jiff::Timestamp;

use fmtx::diagnostics::{Diagnostics, Error, Finding, Progress, Result};
use fmtx::extract::{Plan, Rules, TarOptions, export};
use fmtx::formats::{self, Format, KeyFile, Options, Secrets, detect_format};
use fmtx::resolve::{Resolver, identify, list_recursively};
use fmtx::source::{Context, Source};
use fmtx::tree::Input;
use support::atbak::{Form, object};
use support::qlmedia::Floppy;
use support::tables::{Partition, Records};
use support::tracks::{Read, Tracks};
use zeroize::Zeroizing;

/// In place of 1 GiB, which would only slow the fuzzer down.
const EXPANSION_LIMIT: u64 = 1 << 20;
/// Enough for a few rounds on a small QL database. The usual limit would let one input in a thousand take all the time.
pub const SEARCH_EFFORT: u64 = 40_000;

pub struct Silent;

impl Diagnostics for Silent {
    fn report(&self, finding: Finding) {
        let mut texts = finding.remarks.iter().chain(&finding.parts).chain(&finding.object).map(String::as_str);
        assert!(
            !finding.message().contains(char::is_control) && !texts.any(|text| text.contains(char::is_control)),
            "{finding:?}"
        );
    }

    fn halt(&self, _: Error) {}
}

impl Progress for Silent {}

impl Observer for Silent {}

pub struct KnownKey;

impl Secrets for KnownKey {
    fn key_files(&self) -> Result<Vec<KeyFile>> {
        Ok(vec![KeyFile { name: "key".into(), bytes: support::atbak::KEY.to_vec().into() }])
    }

    fn password(&self, _: &str) -> Result<Zeroizing<Vec<u8>>> {
        unreachable!("the key is not protected")
    }
}

pub fn input(bytes: impl Into<Source>) -> Input {
    let input = Input::from(bytes.into());
    let limits = input.context.limits.clone().with_expansion_limit(EXPANSION_LIMIT);
    Input { context: Context { limits, diagnostics: Arc::new(Silent), ..input.context.clone() }, ..input }
}

/// Reads all that `input` holds, as `-r` does. Databases are left out: their search is slow, and has a target of its own.
pub fn search(input: &Input) {
    let formats: Vec<_> = formats::FORMATS.iter().copied().filter(|format| format.name() != "qdos").collect();
    let resolver = Resolver::new(&formats, Options { secrets: Some(Arc::new(KnownKey)), ..Options::default() });
    let _ = identify(&resolver, input.clone(), None);
    if let Ok((listing, _)) = list_recursively(&resolver, input, None, false) {
        read_all(Listed { entries: Box::new(listing), findings: Vec::new(), summary: None });
    }
}

pub fn exercise(format: &dyn Format, input: &Input, options: &Options) {
    let _ = detect_format(formats::FORMATS, input);
    let Ok(archive) = format.open(input, &Arc::new(options.clone())) else { return };
    let _ = archive.snapshots();
    inspect(&*archive, input);
    if let Ok(listed) = archive.list(0) {
        read_all(listed);
    }
}

/// Two cylinders of a floppy, with a bad sector.
pub fn small_track_image(encode: fn(&Tracks) -> Vec<u8>) -> Vec<u8> {
    let floppy = Floppy { cylinders: 2, repeats_entries: true, ..Floppy::DD };
    let raw = floppy.image(&[("a", &support::noise(1, 2000)), ("b", &[7; 9000])], |_, _| ());
    encode(&Tracks(floppy, &raw, &|sector| if sector == 20 { Read::Garbled } else { Read::Sound }))
}

/// The first byte of `data` says whether the rest follows the magic of `image`, or is changes to it.
pub fn exercise_track_image(image: &[u8], data: &[u8]) {
    let format = *formats::FORMATS.iter().find(|format| format.name() == "qlmedia").unwrap();
    let Some((&choice, rest)) = data.split_first() else { return };
    let mut bytes = if choice % 2 == 0 { [&image[..8], rest].concat() } else { image.to_vec() };
    for &[high, low, byte] in rest.as_chunks().0.iter().filter(|_| choice % 2 == 1) {
        bytes[usize::from(u16::from_be_bytes([high, low])) % image.len()] = byte;
    }
    exercise(format, &input(bytes), &Options { deleted: choice & 2 != 0, ..Options::default() });
}

/// Carves a disk whose files lie in pieces. The first byte of `data` picks the records, and the rest changes them.
pub fn carve_with_changed_tables(kinds: &[Records], data: &[u8]) {
    let Some((&choice, changes)) = data.split_first() else { return };
    let content = support::noise(1, if choice & 2 == 0 { 3000 } else { 22_000 });
    let files = [object("f", &content, Form::default()), support::kiss::archive(&[("g", &content[..1500])])];
    let mut partition = Partition::new(if kinds.contains(&Records::Ntfs) { 512 } else { 1024 });
    let tables = partition.interleave(&files, 1).bytes.len();
    let mut disk = partition.finish(kinds[usize::from(choice) % kinds.len()], 0);
    // Short lists lie in the inodes alone, so with those gone there are no tables.
    let length = disk.len() - tables;
    for &[high, low, byte] in changes.as_chunks().0.iter().filter(|_| length > 0) {
        disk[tables + usize::from(u16::from_be_bytes([high, low])) % length] = byte;
    }
    // For a listing's purpose there is no gap search for objects, which would take all the time.
    let resolver = Resolver::new(formats::FORMATS, Options::default());
    if let Ok((listing, _)) = carve(&resolver.formats, &resolver.options, &input(disk))
        .and_then(|found| list_recursively(&resolver, &found, None, false))
    {
        read_all(Listed { entries: Box::new(listing), findings: Vec::new(), summary: None });
    }
}

pub fn inspect(archive: &dyn Archive, input: &Input) {
    if let (Ok(mut layout), Some(source)) = (archive.layout(), input.source()) {
        layout.tile(source.len());
        let covered: u64 =
            layout.regions.iter().filter_map(|region| region.span.clone()).map(|span| span.end - span.start).sum();
        assert_eq!(covered, source.len());
    }
}

pub fn read_all(Listed { entries: listing, findings, .. }: Listed) {
    for finding in findings {
        Silent.report(finding);
    }
    if let Some(path) = listing.path(0)
        && let Some(found) = listing.find(path.as_bytes())
    {
        assert!(found.contains(&0) && found.iter().all(|&index| listing.path(index).as_ref() == Some(&path)));
    }
    let all: Vec<_> = (0..listing.count()).collect();
    let plan = Plan::new(&*listing, &all, 0, Rules::strictest(), false, &Silent);
    let options = TarOptions { same_owner: false, default_time: Timestamp::UNIX_EPOCH };
    let _ = listing.prepare().and_then(|()| export(&*listing, &plan, &options, &mut io::sink(), &Silent));
}
