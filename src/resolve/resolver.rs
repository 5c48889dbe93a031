//! Opens the files of a tree, tells what each is, and enters those that hold others.

use std::sync::{Arc, OnceLock};

use super::listing_tree::ListingTree;
use super::{open_archive, split};
use crate::archive::{Integrity, Item, Listed, SnapshotSelector, Unfinished};
use crate::diagnostics::{Location, Muted, Result};
use crate::formats::{Confidence, Detection, Foreign, Format, Options, Purpose, best_match, detect_format};
use crate::source::{Sink, Source, is_all_zeros};
use crate::tree::disk::DiskKind;
use crate::tree::{Input, Node, Overlay, Package, is_last_zip_part, is_named_as_zip_part, wrapper_of};

/// How many entries of a file without a telling name are tried, for one that proves its format by a checksum.
const ENTRIES_TRIED: usize = 16;

/// An input whose format has been detected, or named by `--format`.
#[derive(Clone)]
pub struct Found {
    pub input: Input,
    pub format: &'static dyn Format,
    pub detection: Detection,
}

pub enum Identity {
    Sure(&'static dyn Format, Detection),
    Package(Package),
    /// A few of the file's bytes or its name fit the format, so it may be such a file with a damaged start.
    Guessed(&'static dyn Format, Detection),
    Foreign(Foreign),
    Unknown,
}

/// What sniffing a file suggests.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Prospect {
    Promising,
    /// The file could hold others, but fmtx cannot open it.
    Container(Foreign),
    Nothing,
}

/// The reason for a guess that nothing in the file's start supports.
const BY_NAME: &str = "its name, and what follows its damaged start";

#[derive(Clone)]
pub struct Resolver {
    pub formats: Vec<&'static dyn Format>,
    pub options: Arc<Options>,
    /// The first backup that a path has led through. Paths take its latest snapshot, so `--snapshot` cannot apply to it.
    pub entered_backup: Arc<OnceLock<Location>>,
}

/// Opens the other copies of a file, to help tell what it is. One that fails is skipped here, and reported if it is
/// needed.
fn others_of(input: &Input) -> impl Iterator<Item = Input> {
    input.others.iter().filter_map(|other| other.open().ok().flatten())
}

/// Tells a disk by its start.
fn classify_disk(source: &Source) -> Option<Identity> {
    let readable = DiskKind::by_start(source).map(|kind| Identity::Package(Package::Disk(kind)));
    readable.or_else(|| Foreign::of_disk(source).map(Identity::Foreign))
}

/// Whether a file that was sniffed may be a disk. One starts with a boot sector or with zeros.
fn may_be_disk(start: &Input, head: &[u8]) -> bool {
    let is_blank = is_all_zeros(head);
    // Some file systems start with more zeros than are sniffed, and so does a disk that has lost its start.
    is_blank && start.has_ending(&[".img", ".dd", ".raw"])
        || (is_blank || head.ends_with(b"\x55\xaa")) && start.source().and_then(classify_disk).is_some()
}

impl Resolver {
    pub fn new(formats: &[&'static dyn Format], options: Options) -> Self {
        Self { formats: formats.into(), options: options.into(), entered_backup: Arc::default() }
    }

    /// Sniffs `file` to tell whether it is worth opening. Most files in a search are ruled out here.
    pub fn sniff(&self, file: &Node) -> Result<Prospect> {
        let (start, sniffed) = Input::sniff(file)?;
        let head = start.source().map_or(&[][..], Source::head);
        let is_promising = wrapper_of(head).is_some()
            || Package::by_start(head).is_some()
            || self
                .formats
                .iter()
                .any(|format| format.detect(&start).is_some() || format.as_searchable().may_be(&start, sniffed.length));
        let by_length = || sniffed.length.and_then(Foreign::by_length).filter(|_| start.has_ending(&[".mpd"]));
        if let Some(kind) = by_length().or_else(|| Foreign::of(head).filter(|kind| !is_promising && kind.is_container))
        {
            return Ok(Prospect::Container(kind));
        }
        let may_be_damaged = sniffed.has_holes || promise_of_name(&self.formats, &start).is_some();

        let may_be_zip = Package::may_lie_behind(&sniffed) || is_named_as_zip_part(file.name());
        Ok(if is_promising || may_be_damaged || may_be_zip || may_be_disk(&start, head) {
            Prospect::Promising
        } else {
            Prospect::Nothing
        })
    }

    /// Tells what an input is. Where its own start does not, another copy of it may.
    pub fn classify(&self, input: &Input) -> Identity {
        let own = self.classify_alone(input);
        if matches!(own, Identity::Sure(..))
            || input.source().is_some_and(|own| Package::by_start(own.head()).is_some())
        {
            return own;
        }
        others_of(input)
            .map(|other| self.classify_alone(&other))
            .find(|other| matches!(other, Identity::Sure(..)))
            .unwrap_or(own)
    }

    fn classify_alone(&self, input: &Input) -> Identity {
        let best = best_match(&self.formats, input);
        if let Some((format, detection)) = best.clone().filter(|(_, best)| best.confidence >= Confidence::Likely) {
            return Identity::Sure(format, detection);
        }
        let head = input.source().map_or(&[][..], Source::head);
        let of_package = |package| match package {
            Package::Zip if is_last_zip_part(input) => Identity::Foreign(Foreign::SPANNED_ZIP),
            _ => Identity::Package(package),
        };
        if input.name().is_some_and(is_named_as_zip_part) {
            return Identity::Foreign(Foreign::SPANNED_ZIP);
        }
        if let Some(package) = Package::by_start(head) {
            return of_package(package);
        }
        if let Some(kind) = Foreign::of(head) {
            return Identity::Foreign(kind);
        }
        if let Some(disk) = input.source().and_then(classify_disk) {
            return disk;
        }
        // The name comes before any search: without its start, an archive that holds a tar looks like that tar.
        if let Some(&named) = self.formats.iter().find(|format| input.has_ending(format.as_searchable().endings())) {
            let by_name = Detection { confidence: Confidence::Named, reason: BY_NAME };
            return Identity::Guessed(named, named.detect(input).unwrap_or(by_name));
        }
        match Package::by_later_records(input) {
            Some(package) => of_package(package),
            None => best.map_or(Identity::Unknown, |(format, detection)| Identity::Guessed(format, detection)),
        }
    }

    /// Whether reading a file confirms a guess at its format. Without a telling name, that takes an entry which passes
    /// its checksum.
    pub fn is_confirmed(&self, format: &dyn Format, detection: &Detection, input: &Input) -> bool {
        let list = || format.open(input, &self.options)?.list(0).map(|listed| listed.entries);
        if detection.confidence >= Confidence::Named {
            let has_entries = || list().is_ok_and(|listing| listing.count() > 0);
            return format.as_searchable().has_remains(input, &self.options).unwrap_or_else(has_entries);
        }
        let is_proof = |item: Item| {
            // A run of 00 or FF, as in a bitmap, can be its own CRC.
            let mut is_blank = true;
            let mut out = Sink(|bytes: &[u8]| {
                is_blank = is_blank && bytes.iter().all(|byte| matches!(byte, 0 | 0xff));
                Ok(())
            });
            item.copy_to(&mut out, &Muted(None)).is_ok_and(|copied| copied.integrity == Integrity::INTACT) && !is_blank
        };
        // A weak guess at a backup's object is not worth asking for a password.
        format.may_hold_archives()
            && list().is_ok_and(|listing| {
                (0..listing.count()).take(ENTRIES_TRIED).any(|index| is_proof(listing.item(index)))
            })
    }

    /// The format of an input that the user has named, and that is not a package. Any guess is accepted, unless only
    /// the name supports it.
    pub fn format_of(&self, input: &Input, identity: Identity) -> Result<(&'static dyn Format, Detection)> {
        match identity {
            Identity::Sure(format, detection) => Ok((format, detection)),
            Identity::Foreign(kind) => Err(kind.into_error()),
            Identity::Guessed(format, detection)
                if format.detect(input).is_none() && self.is_confirmed(format, &detection, input) =>
            {
                Ok((format, detection))
            }
            _ => detect_format(&self.formats, input).or_else(|unknown| {
                others_of(input).find_map(|other| detect_format(&self.formats, &other).ok()).ok_or(unknown)
            }),
        }
    }

    pub fn warn_if_split(&self, file: &Node) {
        if let Some(warning) = split::warning(&self.formats, file) {
            file.context().report(warning);
        }
    }

    pub fn open_file(&self, file: Node) -> Result<Input> {
        self.warn_if_split(&file);
        Input::of_file(file)
    }

    /// Gives the root of an archive's entries, or of a backup's latest snapshot, and reports the listing's findings.
    pub fn enter(&self, format: &'static dyn Format, input: Input) -> Result<Node> {
        let mut context = input.context.enter()?;
        let options = Options {
            purpose: Purpose::Contents,
            ql_headers: false,
            side_files: false,
            ..Options::clone(&self.options)
        };
        let timeline = open_archive(format, &input, &options.into())?;
        let Listed { entries, findings, .. } = timeline.list(SnapshotSelector::Default, Unfinished::IsALoss)?;
        if !timeline.snapshots.is_empty() {
            self.entered_backup.get_or_init(|| context.location.clone());
        }
        entries.prepare()?;
        for finding in findings {
            context.report_inside(finding);
        }
        context.is_secret |= entries.entries().any(|(_, entry)| entry.is_encrypted);
        Ok(Node::new(Arc::new(ListingTree::new(entries, context.clone())?), Vec::new(), context))
    }

    /// As [`Resolver::enter`], for a file of any format or a package.
    pub fn enter_file(&self, input: Input) -> Result<Node> {
        match self.classify(&input) {
            Identity::Package(package) => self.open_package(package, &input),
            identity => self.enter(self.format_of(&input, identity)?.0, input),
        }
    }

    /// Gives the root of a package, with those of its other copies under it.
    pub fn open_package(&self, package: Package, input: &Input) -> Result<Node> {
        let open = |input: &Input| package.open(input.file("a package")?, &input.context);
        let own = open(input)?;
        let mut layers = vec![own.clone()];
        for other in &input.others {
            match other.open().and_then(|copy| copy.as_ref().map(open).transpose()) {
                Ok(root) => layers.extend(root),
                Err(error) if error.is_bad_input() => other.leave_out(error),
                Err(error) => return Err(error),
            }
        }
        Ok(if layers.len() > 1 { Overlay::root(layers, own.context()) } else { own })
    }
}

/// What the file's name says it is, if that is something that fmtx reads or opens.
pub fn promise_of_name(formats: &[&dyn Format], input: &Input) -> Option<&'static str> {
    if let Some(format) = formats.iter().find(|format| input.has_ending(format.as_searchable().endings())) {
        return Some(format.name());
    }
    let package = Package::by_name(input).map(Package::name);
    package.or_else(|| input.lacks_named_wrapper().then_some("compressed"))
}
