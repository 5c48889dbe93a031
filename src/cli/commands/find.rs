use std::collections::BTreeMap;
use std::ffi::OsString;

use serde::Serialize;

use super::snapshots::NOT_FOR_BACKUPS;
use crate::archive::{
    Kind, Listed, OwnedEntry, SnapshotSelector, Surveyed, Timeline, Unfinished, each_snapshot, keep_rows,
};
use crate::cli::args::{ExcludeArgs, FileListArgs, OpenArgs, hiding};
use crate::cli::entry_line::{EntryLine, columns, fill_in};
use crate::cli::invocation::{Invocation, Mode};
use crate::cli::select::{Filter, Matches, Visit, anywhere, not_listed, paths_of};
use crate::cli::stdout::{self, Stdout};
use crate::diagnostics::{Code, Effect, Escaped, Finding, Progress, Result};
use crate::formats::Format;

/// Find files in all snapshots: for each version, its first and last snapshot, size, time and path
#[derive(clap::Args)]
#[command(mut_args = hiding(NOT_FOR_BACKUPS), after_help = "\
Examples:
  fmtx find /backup/storage thesis.odt
  fmtx find -i --json store '*invoice*' --key-file key.json | jq .last")]
pub struct FindCommand {
    #[command(flatten)]
    opening: OpenArgs,
    /// An exact path, else a glob (* crosses /); a folder brings all below it; one that matches nothing is tried as */PATTERN
    #[arg(value_name = "PATTERN", required_unless_present = "files_from")]
    patterns: Vec<OsString>,
    #[command(flatten)]
    list: FileListArgs,
    #[command(flatten)]
    excludes: ExcludeArgs,
    /// Print JSON Lines
    #[arg(long)]
    json: bool,
}

#[derive(Serialize)]
struct VersionLine<'a> {
    first: usize,
    last: usize,
    #[serde(flatten)]
    entry: EntryLine<'a>,
}

/// The entries of one snapshot that match.
struct SnapshotMatches {
    files: Vec<(usize, OwnedEntry)>,
    /// The findings about the matching files that the backup failed to save.
    unsaved: Vec<Finding>,
    /// Whether each pattern has matched.
    has_matched: Vec<bool>,
}

impl FindCommand {
    pub fn run(&self, formats: &[&'static dyn Format]) -> anyhow::Result<u8> {
        // Each typed pattern is also tried as one that starts in any folder. Only the end of the search shows which of those
        // are needed, and one pass over the snapshots is quicker than two.
        let mut both_ways = self.list.filter(&self.patterns, &self.excludes, &self.opening)?;
        both_ways.typed.extend(self.patterns.iter().map(|pattern| anywhere(pattern.as_encoded_bytes())));
        Invocation::run(&self.opening, formats, Mode { command: "find", ..Mode::default() }, |run| {
            let timeline = run.timeline()?;
            timeline.require_backup()?;
            run.reporter.report_all(timeline.archive.caveats(SnapshotSelector::All)?);
            let mut versions = self.search(run, &timeline, &both_ways)?;
            self.fill_in(&mut versions, run, &timeline)?;
            self.print(&versions)
        })
    }

    fn matches(
        Listed { entries: listing, findings, .. }: Listed,
        both_ways: &Filter,
        place: usize,
    ) -> Result<Surveyed<SnapshotMatches>> {
        let Matches { entries, by_pattern, .. } = both_ways.apply(&paths_of(&*listing), listing.count())?;
        let has_matched = by_pattern.iter().map(|entries| !entries.is_empty()).collect();
        let entries = entries.into_iter().filter_map(|index| Some((index, listing.entry(index)?)));
        let mut matches = SnapshotMatches { files: Vec::new(), unsaved: Vec::new(), has_matched };
        for (index, entry) in entries.filter(|(_, entry)| entry.kind != Kind::Folder) {
            match listing.loss_of(index, &entry) {
                // A file that this backup failed to save is only a warning here, since other snapshots may have it.
                Some(mut loss) => {
                    (loss.effect, loss.hint, loss.snapshots) = (Effect::None, None, vec![place + 1]);
                    matches.unsaved.push(listing.about_entry(index, loss));
                }
                None => matches.files.push((index, OwnedEntry::new(entry))),
            }
        }
        Ok(Surveyed { digest: Some(matches), findings, entries: listing.count() })
    }

    fn search(&self, run: &Invocation, timeline: &Timeline, both_ways: &Filter) -> Result<Vec<Version>> {
        let reporter = &*run.reporter;
        let count = timeline.snapshots.len();
        let mut versions = Versions::default();
        let mut has_matched = vec![false; both_ways.typed.len() + both_ways.exact().len()];
        let mut remarks = Vec::new();
        let take = |place: usize, Surveyed { digest, mut findings, .. }: Surveyed<SnapshotMatches>| {
            reporter.at_snapshot(place, count, 1);
            if let Some(matches) = digest {
                for (ever, now) in has_matched.iter_mut().zip(matches.has_matched) {
                    *ever |= now;
                }
                remarks.extend(matches.unsaved);
                for (index, owned) in
                    matches.files.into_iter().filter(|(_, owned)| reporter.admits(&owned.entry().path))
                {
                    versions.add(place, index, owned);
                }
            }
            let is_remark = |finding: &mut Finding| !finding.is_damage() && finding.path.is_some();
            remarks.extend(
                findings
                    .extract_if(.., is_remark)
                    .filter(|remark| remark.path.as_ref().is_some_and(|path| versions.has(path))),
            );
            findings.extend(timeline.about_unfinished(place, Unfinished::IsAWarning));
            reporter.report_all(findings);
        };
        each_snapshot(
            count,
            &run.options().budget,
            |place| Self::matches(timeline.archive.list(place)?, both_ways, place),
            take,
        )?;
        reporter.end_progress();

        let (as_given, others) = has_matched.split_at(self.patterns.len());
        let (in_any_folder, exact) = others.split_at(self.patterns.len());
        let mut unmatched = Vec::new();
        let mut patterns = Filter { typed: Vec::new(), excludes: Vec::new(), ..both_ways.clone() };
        for ((pattern, &as_given), &in_any_folder) in both_ways.typed.iter().zip(as_given).zip(in_any_folder) {
            patterns.typed.push(if as_given { pattern.clone() } else { anywhere(pattern) });
            if !as_given && !in_any_folder {
                let message = format!("nothing matches {} in any snapshot", Escaped(pattern));
                unmatched.push(
                    Finding::lost(Code::NoMatch, message)
                        .hint("'*NAME*' finds a part of a name, and -i ignores letter case"),
                );
            }
        }
        let absent = patterns.exact().iter().zip(exact).filter(|(_, has_matched)| !**has_matched);
        unmatched.extend(absent.map(|(path, _)| not_listed(path)));
        let mut versions = versions.into_sorted();
        keep_matching(&mut versions, |version| version.owned.entry().path.as_bytes().into(), &patterns)?;
        keep_matching(&mut remarks, |remark| remark.path.clone().unwrap_or_default(), &patterns)?;
        if versions.is_empty() && unmatched.is_empty() && !has_matched.is_empty() {
            unmatched.push(Finding::lost(Code::NoMatch, "what matches is no file that was backed up, or is excluded"));
        }
        reporter.report_all(remarks.into_iter().chain(unmatched));
        Ok(versions)
    }

    /// Reads the targets of symlinks, and for JSON looks up the objects. This is done last, so only once for each
    /// version.
    fn fill_in(&self, versions: &mut [Version], run: &Invocation, timeline: &Timeline) -> Result<()> {
        let is_wanted = |version: &&mut Version| self.json || version.owned.entry().kind == Kind::Symlink;
        let mut wanted: Vec<_> = versions.iter_mut().filter(is_wanted).collect();
        wanted.sort_by_key(|version| version.first);
        for versions in wanted.chunk_by_mut(|one, other| one.first == other.first) {
            let Some(place) = versions.first().map(|version| version.first) else { continue };
            let listing = timeline.archive.list(place)?.entries;
            for version in versions {
                version.target = fill_in(&mut version.owned.entry(), &*listing, version.index, &run.reporter)?;
                version.object = if self.json { listing.object(version.index) } else { None };
            }
        }
        Ok(())
    }

    fn print(&self, versions: &[Version]) -> Result<()> {
        let mut out = Stdout::open()?;
        if stdout::is_terminal() && !self.json && !versions.is_empty() {
            out.line(format_args!("first  last {:>11} {:<20} path", "size", "modified"))?;
        }
        for version in versions {
            let first = version.first + 1;
            let last = version.last + 1;
            let entry = version.owned.entry();
            let target = version.target.as_deref();
            if self.json {
                out.json(&VersionLine {
                    first,
                    last,
                    entry: EntryLine::new(&entry, target, version.object.as_deref()),
                })?;
            } else {
                out.line(format_args!("{first:>5} {last:>5} {}", columns(&entry, target, out.time_style())))?;
            }
        }
        out.finish()
    }
}

/// A snapshot may hold one path several times. This many of those duplicates are compared with the next snapshot's.
const MAX_DUPLICATES: usize = 16;

struct Version {
    /// The indexes of the first and the last snapshot that have this version.
    first: usize,
    last: usize,
    /// The entry, as the first of those snapshots has it.
    owned: OwnedEntry,
    index: usize,
    /// The target, if the entry is a symlink.
    target: Option<Vec<u8>>,
    object: Option<Vec<u8>>,
}

/// Every version, by path and then oldest first.
#[derive(Default)]
struct Versions(BTreeMap<Vec<u8>, Vec<Version>>);

impl Versions {
    /// Records an entry of the snapshot at `place`. The snapshots must come in order.
    fn add(&mut self, place: usize, index: usize, owned: OwnedEntry) {
        let entry = owned.entry();
        let versions = self.0.entry(entry.path.as_bytes().into()).or_default();
        let goes_on =
            |version: &&mut Version| version.last + 1 == place && version.owned.entry().is_same_version(&entry);
        match versions.iter_mut().rev().take(MAX_DUPLICATES).find(goes_on) {
            Some(version) => version.last = place,
            None => versions.push(Version { first: place, last: place, owned, index, target: None, object: None }),
        }
    }

    fn has(&self, path: &[u8]) -> bool {
        self.0.contains_key(path)
    }

    fn into_sorted(self) -> Vec<Version> {
        self.0.into_values().flatten().collect()
    }
}

fn keep_matching<T>(items: &mut Vec<T>, path: impl Fn(&T) -> Vec<u8>, filter: &Filter) -> Result<()> {
    let paths = |visit: Visit| {
        for item in &*items {
            visit(&path(item));
        }
    };
    let kept = filter.apply(&paths, items.len())?.entries;
    keep_rows(items, &kept);
    Ok(())
}
