use std::borrow::Cow;

use serde::Serialize;

use crate::archive::{Digest, Entry, ErrorKind, Escaped, Kind, Listing, Result};
use crate::cli::args::{Choice, Opening, hiding};
use crate::cli::json;
use crate::cli::report::Reporter;
use crate::cli::stdout::Stdout;
use crate::cli::task::Task;
use crate::cli::view::View;
use crate::formats::{Format, Purpose};
use crate::output::{self, Observer};

/// List the entries
#[derive(clap::Args)]
#[command(mut_args = hiding(&["jobs", "verbose", "raw_text", "bom"]), after_help = "\
Examples:
  fmtx list tiles.kiss
  fmtx list -l /backup/storage 'photos/*.jpg' --snapshot 2
  fmtx list --json store --key-file key.json | jq .size")]
pub struct List {
    #[command(flatten)]
    opening: Opening,
    #[command(flatten)]
    choice: Choice,
    /// Show type and mode, size, time (UTC) and path
    #[arg(short, long, group = "style")]
    long: bool,
    /// Print raw names, each ending in NUL
    #[arg(short = '0', long, group = "style")]
    null: bool,
    /// Print JSON Lines
    #[arg(long, group = "style")]
    json: bool,
}

impl List {
    pub fn run(&self, formats: &[&'static dyn Format]) -> Result<u8> {
        let scope = &self.choice.scope;
        Task::run(&self.opening, formats, scope.recursion.want(Purpose::Names), |task| {
            View::with(task, scope, |view| {
                let listing = view.listing;
                let mut out = Stdout::open()?;
                for index in view.chooser().select(&self.choice.patterns)? {
                    let Some(mut entry) = listing.entry(index) else { continue };
                    if !task.reporter.admits(&entry.path) {
                        continue;
                    }
                    if let Some(defect) = entry.defect.take() {
                        task.reporter.finding(defect.of(entry.path.as_bytes()));
                    }
                    if !self.long && !self.json {
                        self.name(&entry, &mut out)?;
                        continue;
                    }
                    let target = fill_in(&mut entry, listing, index, &task.reporter)?;
                    if self.json {
                        out.json(&Line::new(&entry, target.as_deref()))?;
                    } else {
                        long_line(&entry, target, &mut out)?;
                    }
                }
                out.finish()
            })
        })
    }

    fn name(&self, entry: &Entry, out: &mut Stdout) -> Result<()> {
        let name = Escaped(entry.path.as_bytes());
        if self.null || name.is_plain() {
            out.bytes(name.0)?
        } else {
            out.bytes(name.to_string().as_bytes())?
        }
        if entry.kind == Kind::Folder {
            out.bytes(b"/")?;
        }
        out.bytes(if self.null { b"\0" } else { b"\n" })
    }
}

/// Reads what only the content tells: a table's size, and a symlink's target, which is returned.
fn fill_in(entry: &mut Entry, listing: &dyn Listing, index: usize, reporter: &Reporter) -> Result<Option<Vec<u8>>> {
    if entry.records.is_some() {
        entry.size = Some(output::measure(listing, index, None)?.0);
    }
    if entry.kind != Kind::Symlink {
        return Ok(None);
    }
    match output::link_target(listing, index) {
        Ok((target, integrity)) => {
            reporter.findings(integrity.into_finding().map(|finding| finding.of(entry.path.as_bytes())).as_slice());
            Ok(target)
        }
        // A snapshot outside its storage is listed without its targets.
        Err(error) if error.kind == ErrorKind::NoContents => Ok(None),
        Err(error) => Err(error),
    }
}

fn long_line(entry: &Entry, target: Option<Vec<u8>>, out: &mut Stdout) -> Result<()> {
    let size = entry.size.map_or("-".into(), |size| size.to_string());
    let time = entry.modified.map_or("-".into(), |time| format!("{time:.0}"));
    let end = target.map_or_else(
        || if entry.kind == Kind::Folder { "/" } else { "" }.into(),
        |target| format!(" -> {}", Escaped(&target)),
    );
    out.line(format_args!("{} {size:>11} {time:<20} {}{end}", type_and_mode(entry), Escaped(entry.path.as_bytes())))
}

/// As `ls -l` has it, with `?` for a mode that is not stored.
fn type_and_mode(entry: &Entry) -> String {
    let letter = match entry.kind {
        Kind::File => '-',
        Kind::Folder => 'd',
        Kind::Symlink => 'l',
        Kind::Fifo => 'p',
        Kind::Socket => 's',
        Kind::Device => 'c',
        Kind::Unknown => '?',
    };
    let Some(mode) = entry.mode else { return format!("{letter}?????????") };
    let class = |(shift, special, marks): (u32, u32, [char; 2])| {
        let has = |bit: u32| mode >> shift & bit != 0;
        let execute = if mode & special == 0 { ['x', '-'] } else { marks };
        [if has(4) { 'r' } else { '-' }, if has(2) { 'w' } else { '-' }, if has(1) { execute[0] } else { execute[1] }]
    };
    [letter]
        .into_iter()
        .chain([(6, 0o4000, ['s', 'S']), (3, 0o2000, ['s', 'S']), (0, 0o1000, ['t', 'T'])].into_iter().flat_map(class))
        .collect()
}

#[derive(Serialize)]
struct Line<'a> {
    #[serde(flatten)]
    path: json::Path<'a>,
    r#type: &'static str,
    #[serde(skip_serializing_if = "Option::is_none")]
    size: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    mtime: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    mode: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    owner: Option<Cow<'a, str>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    group: Option<Cow<'a, str>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    target: Option<Cow<'a, str>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    target_base64: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    sha256: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    records: Option<u64>,
}

impl<'a> Line<'a> {
    fn new(entry: &'a Entry, target: Option<&'a [u8]>) -> Self {
        Self {
            path: json::Path::new(entry.path.as_bytes()),
            r#type: entry.kind.name(),
            size: entry.size,
            mtime: entry.modified.map(|time| time.to_string()),
            mode: entry.mode.map(|mode| format!("{mode:04o}")),
            owner: entry.owner.map(String::from_utf8_lossy),
            group: entry.group.map(String::from_utf8_lossy),
            target: target.map(String::from_utf8_lossy),
            target_base64: target.and_then(json::base64_unless_utf8),
            sha256: match entry.digest {
                Some(Digest::Sha256(digest)) if entry.kind == Kind::File => Some(hex::encode(digest)),
                _ => None,
            },
            records: entry.records,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn modes_read_as_in_ls() {
        let shown = |kind, mode| type_and_mode(&Entry { kind, mode, ..Entry::default() });
        assert_eq!(
            [shown(Kind::File, Some(0o6744)), shown(Kind::Folder, Some(0o1777)), shown(Kind::File, None)],
            ["-rwsr-Sr--", "drwxrwxrwt", "-?????????"]
        );
    }
}
