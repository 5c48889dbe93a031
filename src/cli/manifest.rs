//! The lines of `extract --json` that say what became of each entry.

use std::borrow::Cow;

use serde::Serialize;
use serde_with::skip_serializing_none;

use super::json::{Path, base64_unless_utf8};
use crate::archive::{Entry, Kind};
use crate::output::{Outcome, Report};

#[skip_serializing_none]
#[derive(Serialize)]
#[serde(tag = "type", rename = "entry")]
pub struct EntryLine<'a> {
    #[serde(flatten)]
    path: Path<'a>,
    kind: &'static str,
    outcome: &'static str,
    written: Option<Cow<'a, str>>,
    written_base64: Option<String>,
    size: Option<u64>,
    sha256: Option<String>,
}

/// The summary line: how many entries had each outcome.
#[derive(Default, Serialize)]
#[serde(tag = "type", rename = "summary")]
pub struct Manifest {
    restored: u64,
    present: u64,
    skipped: u64,
    partial: u64,
    lost: u64,
}

impl Manifest {
    /// Counts an entry, and gives its line. `written` is the path that it has below the target, if it has one.
    pub fn add<'a>(&mut self, entry: &'a Entry, report: &Report, written: &'a [u8]) -> EntryLine<'a> {
        let (outcome, count, is_there) = match report.outcome {
            Outcome::Intact | Outcome::Unchecked | Outcome::Salvaged | Outcome::Planned => {
                ("restored", &mut self.restored, true)
            }
            Outcome::Present => ("present", &mut self.present, true),
            Outcome::Partial => ("partial", &mut self.partial, true),
            Outcome::Skipped | Outcome::Unread => ("skipped", &mut self.skipped, false),
            Outcome::Lost => ("lost", &mut self.lost, false),
        };
        *count += 1;
        let written = is_there.then_some(written);
        let (size, sha256) =
            report.manifest.as_ref().filter(|_| is_there).map(|(size, sha256)| (*size, hex::encode(sha256))).unzip();
        EntryLine {
            path: Path::new(entry.path.as_bytes()),
            kind: entry.kind.name(),
            outcome,
            written: written.map(String::from_utf8_lossy),
            written_base64: written.and_then(base64_unless_utf8),
            size: size.or(entry.size).filter(|_| entry.kind == Kind::File),
            sha256,
        }
    }
}
