//! What several commands' JSON Lines share. Keys may be added, but never removed or retyped.

use std::borrow::Cow;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use serde::Serialize;
use serde_with::skip_serializing_none;

use super::describe::sentence;
use crate::diagnostics::{Code, Effect, Finding, Location};

/// A path as text, and exactly too if it is not UTF-8.
#[skip_serializing_none]
#[derive(Serialize)]
pub struct Path<'a> {
    path: Cow<'a, str>,
    path_base64: Option<String>,
}

impl<'a> Path<'a> {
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
    path: Option<Path<'a>>,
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
        let path = finding.path.as_deref().map(Path::new);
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
