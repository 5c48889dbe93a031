//! Opens the files of a tree, tells what each is, and enters those that hold others.

use std::sync::{Arc, OnceLock};

use super::entries::Entries;
use super::split;
use crate::archive::{Listed, SnapshotSelector, Timeline, Unfinished};
use crate::diagnostics::{Location, Result};
use crate::formats::{Confidence, Detection, Format, Options, Purpose, best_match};
use crate::input::{Input, Node, Package, Source, wrapper_of};

/// An input whose format has been detected, or named by `--format`.
#[derive(Clone)]
pub struct Found {
    pub input: Input,
    pub format: &'static dyn Format,
    pub detection: Detection,
}

pub(super) enum Identity {
    Sure(&'static dyn Format, Detection),
    Package(Package),
    Guessed(&'static dyn Format, Detection),
    Unknown,
}

#[derive(Clone)]
pub struct Resolver {
    pub formats: Vec<&'static dyn Format>,
    pub options: Arc<Options>,
    /// The first backup that a path has led through. Paths take its latest snapshot, so `--snapshot` cannot apply to it.
    pub entered_backup: Arc<OnceLock<Location>>,
}

impl Resolver {
    pub fn new(formats: &[&'static dyn Format], options: Options) -> Self {
        Self { formats: formats.into(), options: options.into(), entered_backup: Arc::default() }
    }

    /// Whether the first bytes of `file` make it worth opening. Most files in a search are ruled out here.
    pub(super) fn is_promising(&self, file: &Node) -> Result<bool> {
        let (start, length) = Input::sniff(file)?;
        let head = start.source().map_or(&[][..], Source::head);
        let holds_more = wrapper_of(head).is_some() || Package::of(&start).is_some();
        Ok(holds_more || self.formats.iter().any(|format| format.may_be(&start, length)))
    }

    pub(super) fn classify(&self, input: &Input) -> Identity {
        match best_match(&self.formats, input) {
            Some((format, detection)) if detection.confidence >= Confidence::Likely => {
                Identity::Sure(format, detection)
            }
            _ if let Some(package) = Package::of(input) => Identity::Package(package),
            Some((format, detection)) => Identity::Guessed(format, detection),
            None => Identity::Unknown,
        }
    }

    pub(super) fn warn_if_split(&self, file: &Node) {
        if let Some(warning) = split::warning(&self.formats, file) {
            file.context().report(warning);
        }
    }

    pub(super) fn open_file(&self, file: Node) -> Result<Input> {
        self.warn_if_split(&file);
        Input::of_file(file)
    }

    /// Gives the root of an archive's entries, or of a backup's latest snapshot, and reports the listing's findings.
    pub(super) fn enter(&self, format: &dyn Format, input: Input) -> Result<Node> {
        let context = input.context.enter()?;
        let options = Options { purpose: Purpose::Contents, ..Options::clone(&self.options) };
        let timeline = Timeline::of(format.open(&input, &options.into())?, format.name())?;
        let Listed { entries, findings, .. } = timeline.list(SnapshotSelector::Default, Unfinished::IsALoss)?;
        if !timeline.snapshots.is_empty() {
            self.entered_backup.get_or_init(|| context.location.clone());
        }
        for finding in findings.into_iter().chain(entries.prepare()?) {
            context.report(finding);
        }
        Ok(Node::new(Arc::new(Entries::new(entries, context.clone())?), Vec::new(), context))
    }

    /// As [`Resolver::enter`], for a file of any format, a zip or a tar.
    pub(super) fn enter_file(&self, input: Input) -> Result<Node> {
        match (self.classify(&input), input.source()) {
            (Identity::Package(package), Some(source)) => package.open(source, &input.context),
            _ => self.enter(crate::formats::detect(&self.formats, &input)?.0, input),
        }
    }
}
