//! What several commands' JSON Lines share. Keys may be added, but never removed or retyped.

use std::borrow::Cow;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use serde::Serialize;
use serde_with::skip_serializing_none;

use super::messages::sentence;
use crate::archive::{Entry, Kind, Outcome, Report};
use crate::diagnostics::{Code, Effect, Finding, Location};

/// A path as text, and exactly too if it is not UTF-8.
#[skip_serializing_none]
#[derive(Serialize)]
pub struct JsonPath<'a> {
    path: Cow<'a, str>,
    path_base64: Option<String>,
}

impl<'a> JsonPath<'a> {
    pub fn new(bytes: &'a [u8]) -> Self {
        Self { path: String::from_utf8_lossy(bytes), path_base64: base64_unless_utf8(bytes) }
    }
}

pub fn base64_unless_utf8(bytes: &[u8]) -> Option<String> {
    std::str::from_utf8(bytes).is_err().then(|| STANDARD.encode(bytes))
}

#[skip_serializing_none]
#[derive(Serialize)]
#[serde(tag = "type", rename = "finding")]
pub struct FindingLine<'a> {
    code: Code,
    effect: Effect,
    severity: &'static str,
    message: String,
    hint: Option<String>,
    input: &'a str,
    copy: Option<&'a str>,
    #[serde(flatten)]
    path: Option<JsonPath<'a>>,
    object: Option<&'a str>,
    offset: Option<u64>,
    #[serde(skip_serializing_if = "<[_]>::is_empty")]
    ranges: &'a [[u64; 2]],
    #[serde(skip_serializing_if = "<[_]>::is_empty")]
    snapshots: &'a [usize],
}

impl<'a> FindingLine<'a> {
    /// `subject` is the location of the command's INPUT.
    pub fn new(finding: &'a Finding, subject: &'a str) -> Self {
        let path = finding.path.as_deref().map(JsonPath::new);
        // The ranges are offsets in an entry, so they are left out when no entry is named.
        let ranges = if path.is_some() { &finding.ranges[..] } else { &[] };
        Self {
            code: finding.code,
            effect: finding.effect,
            severity: finding.severity().name(),
            message: sentence(finding),
            hint: finding.hint.as_ref().map(ToString::to_string),
            input: finding.input.as_ref().map_or(subject, Location::as_str),
            copy: finding.copy.as_ref().map(Location::as_str),
            path,
            object: finding.object.as_deref(),
            offset: finding.offset,
            ranges,
            snapshots: &finding.snapshots,
        }
    }
}

#[skip_serializing_none]
#[derive(Serialize)]
#[serde(tag = "type", rename = "entry")]
pub struct ManifestLine<'a> {
    #[serde(flatten)]
    path: JsonPath<'a>,
    kind: &'static str,
    tag: Option<String>,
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
    pub fn add<'a>(&mut self, entry: &Entry, path: &'a [u8], report: &Report, written: &'a [u8]) -> ManifestLine<'a> {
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
        ManifestLine {
            path: JsonPath::new(path),
            kind: entry.kind.name(),
            tag: entry.tag.map(|tag| tag.to_string()),
            outcome,
            written: written.map(String::from_utf8_lossy),
            written_base64: written.and_then(base64_unless_utf8),
            size: size.or(entry.size).filter(|_| entry.kind == Kind::File),
            sha256,
        }
    }
}
