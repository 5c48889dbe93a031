//! Why a pattern may have matched nothing.

use std::path::Path;

use super::matching::{Matcher, Paths, is_glob, translate_glob, trimmed};
use super::{Filter, Matches, paths_of};
use crate::archive::Archive;
use crate::diagnostics::{Code, Escaped, Finding, Hint, Result};
use crate::platform;

/// How many earlier snapshots are searched for a hint. Each has to be read whole.
const SNAPSHOTS_SEARCHED: usize = 10;

/// The findings about what has matched nothing. `earlier` is a backup, and the snapshot that the paths are from.
pub fn explain_unmatched(
    filter: &Filter,
    matches: &Matches,
    paths: Paths,
    earlier: Option<(&dyn Archive, usize)>,
) -> Result<Vec<Finding>> {
    let unmatched = |patterns: &[Vec<u8>], groups: &[Vec<usize>]| -> Vec<_> {
        patterns
            .iter()
            .zip(groups)
            .filter(|(_, entries)| entries.is_empty())
            .map(|(pattern, _)| pattern.clone())
            .collect()
    };
    let matcher = Matcher { paths, ignores_case: filter.ignores_case };
    let (typed, exact) = matches.by_pattern.split_at(filter.typed.len());
    let mut findings = explain_patterns(matcher, earlier, &unmatched(&filter.typed, typed))?;
    findings.extend(unmatched(filter.exact(), exact).iter().map(|path| not_listed(path)));
    findings.extend(explain_excludes(matcher, &unmatched(&filter.excludes, &matches.by_exclude))?);
    Ok(findings)
}

/// The finding for a path from `--files-from` that selects nothing.
pub fn not_listed(path: &[u8]) -> Finding {
    Finding::lost(Code::NoMatch, "no entry has this path").of(path)
}

/// A finding for each of `patterns`, with its likeliest cause.
fn explain_patterns(
    matcher: Matcher,
    earlier: Option<(&dyn Archive, usize)>,
    patterns: &[Vec<u8>],
) -> Result<Vec<Finding>> {
    let held = match earlier {
        Some((archive, listed)) => last_holders(archive, listed, matcher.ignores_case, patterns)?,
        None => vec![None; patterns.len()],
    };
    let in_any_case = Matcher { ignores_case: true, ..matcher }.matches(patterns)?;
    let widened: Vec<_> = patterns.iter().map(|pattern| anywhere(pattern)).collect();
    let in_any_folder = matcher.matches(&widened)?;
    let has_older = earlier.is_some_and(|(_, listed)| listed > SNAPSHOTS_SEARCHED);
    let mut findings = Vec::new();
    for (((pattern, held), in_any_case), in_any_folder) in patterns.iter().zip(held).zip(in_any_case).zip(in_any_folder)
    {
        let finding = Finding::lost(Code::NoMatch, format!("nothing matches {}", Escaped(pattern)));
        findings.push(match (held, why_no_glob(pattern)) {
            (Some(snapshot), _) => finding.and(format!("the last backup to hold it is --snapshot {}", snapshot + 1)),
            _ if !in_any_folder.is_empty() => {
                finding.and(format!("a pattern starts at the top, and '{}' would match", Escaped(&anywhere(pattern))))
            }
            _ if !in_any_case.is_empty() => finding.and("it would with -i, which ignores letter case"),
            _ if Path::new(&platform::os_string(pattern.clone())).is_file() => finding
                .and("that is a file on disk, and fmtx takes one INPUT")
                .hint("-r reads all that a folder holds, and each copy or part needs a --with"),
            (_, Some(why)) => finding.and(format!("it is no valid glob: {why}")),
            _ if has_older => finding
                .and(format!("nor in the {SNAPSHOTS_SEARCHED} snapshots before"))
                .hint(Hint::run("find", "searches all snapshots")),
            _ => finding,
        });
    }
    Ok(findings)
}

/// Rewrites a pattern so that it may start in any folder.
pub fn anywhere(pattern: &[u8]) -> Vec<u8> {
    [b"*/", trimmed(pattern)].concat()
}

fn why_no_glob(pattern: &[u8]) -> Option<&'static str> {
    translate_glob(pattern).err().filter(|_| is_glob(pattern))
}

fn last_holders(
    archive: &dyn Archive,
    listed: usize,
    ignores_case: bool,
    patterns: &[Vec<u8>],
) -> Result<Vec<Option<usize>>> {
    let mut holders = vec![None; patterns.len()];
    for snapshot in (0..listed).rev().take(SNAPSHOTS_SEARCHED) {
        if holders.iter().all(Option::is_some) {
            break;
        }
        // This is only a hint, and a snapshot that cannot be read would be a poor one.
        let Ok(earlier) = archive.list(snapshot) else { continue };
        let found = Matcher { paths: &paths_of(&*earlier.entries), ignores_case }.matches(patterns)?;
        for (holder, _) in holders.iter_mut().zip(found).filter(|(_, entries)| !entries.is_empty()) {
            holder.get_or_insert(snapshot);
        }
    }
    Ok(holders)
}

/// Reports the excludes that match nothing because of a likely typing mistake. Matching nothing is otherwise allowed.
fn explain_excludes(matcher: Matcher, excludes: &[Vec<u8>]) -> Result<Vec<Finding>> {
    let anywhere: Vec<_> = excludes.iter().map(|exclude| anywhere(exclude)).collect();
    let found = matcher.matches(&anywhere)?;
    let mut warnings = Vec::new();
    for ((exclude, anywhere), found) in excludes.iter().zip(&anywhere).zip(found) {
        let cause = match why_no_glob(exclude) {
            Some(why) => format!("it is no valid glob: {why}"),
            None if found.is_empty() => continue,
            None => format!("a pattern starts at the top; '{}' would match", Escaped(anywhere)),
        };
        warnings.push(Finding::harmless(
            Code::NoMatch,
            format!("--exclude {} leaves out nothing, as {cause}", Escaped(exclude)),
        ));
    }
    Ok(warnings)
}
