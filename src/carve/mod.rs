//! `--carve`: what the formats find in raw bytes, as a tree. Nothing here knows any one format.
//!
//! One scan gives the finds and the old tables. What lies in pieces is then put together: by those tables, or else by
//! the gap search.

mod digests;
mod find;
mod gaps;
mod medium;
mod reassemble;
mod scan;
mod tables;

use std::sync::Arc;

use rangemap::RangeSet;

use crate::archive::Algorithm;
use crate::diagnostics::{Code, Effect, Finding, Result, counted, in_units};
use crate::formats::{Conclusion, Format, Options, Wanted};
use crate::source::{Access, Context, Expense, Source};
use crate::tree::{Child, ChildKind, EntryPath, Input, Node, PathIndex, Precedence, Tree};
use digests::DigestSearch;
use find::{Checker, Find, Site, Soundness, sift};
use gaps::search_gaps;
use medium::Medium;
use reassemble::reassemble;
use scan::Scan;
use tables::{KnownStart, Tables};

/// How many failed signature matches are used to find the old partitions. Most of them are chance.
const FALSE_STARTS_USED: usize = 512;

struct Carved {
    members: PathIndex<Source>,
    /// Findings by path, which are reported when that folder is entered or that file is opened.
    findings: Vec<(Vec<u8>, Finding)>,
}

/// What a search has recovered so far.
#[derive(Default)]
struct Recovered {
    finds: Vec<Find>,
    /// Other files: those that a format has assembled, or has asked for by digest.
    files: Vec<(String, Source)>,
    /// The ranges of the disk that those files cover.
    taken: RangeSet<u64>,
    findings: Vec<(Vec<u8>, Finding)>,
}

/// Gives the folder of all that is found in the raw bytes of `input`, or of the files below it.
pub fn carve(formats: &[&'static dyn Format], options: &Arc<Options>, input: &Input) -> Result<Input> {
    let context = input.context.enter()?;
    let mut scan = Scan::new(formats, options, &context)?;
    let medium = Medium::of(input, options)?;
    let mut tables = Tables::new(medium.disk.len());
    medium.scan(&mut scan, &mut tables, &context)?;
    scan.end();
    let Recovered { finds, files, taken, mut findings } =
        piece_together(scan, tables, &medium, &Checker::new(&medium.disk, options, &context.progress));
    let is_empty = finds.is_empty() && files.is_empty();
    if let Some(kind) = medium.encoded_disk().filter(|_| is_empty) {
        return Err(kind.into_error());
    }
    findings.extend(medium.about_packing(&taken).map(|finding| (Vec::new(), finding)));
    if is_empty {
        for (_, finding) in findings {
            context.report(finding);
        }
        return Err(medium.nothing_found());
    }
    let mut members = PathIndex::new(context.clone());
    for find in finds {
        members.add(&EntryPath::new(medium.path_of(&find)), ChildKind::File, find.source(&medium.disk))?;
    }
    for (path, source) in files {
        members.add(&EntryPath::new(path.as_bytes()), ChildKind::File, source)?;
    }
    findings.sort_by(|(one, _), (other, _)| one.cmp(other));
    let carved = Carved { members: members.sorted(Precedence::First)?, findings };
    Ok(Input { is_package: true, ..Input::of_folder(Node::new(Arc::new(carved), Vec::new(), context)) })
}

fn piece_together(scan: Scan, mut tables: Tables, medium: &Medium, checker: &Checker) -> Recovered {
    let Scan { mut carvers, finds, false_starts, .. } = scan;
    let mut found = Recovered { finds, ..Recovered::default() };
    let of_finds = found.finds.iter().filter(|find| find.may_be_first_piece());
    let mut starts: Vec<_> =
        of_finds.map(|find| KnownStart { offset: find.start(), length: find.exact_length() }).collect();
    starts.extend(
        carvers.iter().flat_map(|(_, carver)| carver.starts()).map(|offset| KnownStart { offset, length: None }),
    );
    // A carver that reports its own starts also spots blocks in the middle of its files. Those are left out, or they
    // would outvote the starts.
    let telling = carvers.iter().filter(|(_, carver)| !carver.starts().is_empty());
    let telling: Vec<_> = telling.map(|(format, _)| format.name()).collect();
    let may_start = false_starts.iter().filter(|(_, format)| !telling.contains(&format.name()));
    starts.extend(may_start.take(FALSE_STARTS_USED).map(|&(offset, _)| KnownStart { offset, length: None }));
    tables.finish(&medium.disk, &starts);
    if tables.has_run_out() {
        found.at_limit(
            Effect::Incomplete,
            format!("the disk's old tables are past the limit of {}", in_units(tables::ROOM as u64)),
        );
    }
    if !reassemble(&mut found.finds, &false_starts, &tables, checker) {
        found.at_limit(Effect::Incomplete, "trying the disk's old tables has reached its limit".into());
    }
    for (format, carver) in &mut carvers {
        let Conclusion { more, files, wanted, findings } = carver.conclude(&medium.disk, &(medium, &tables));
        found.finds.extend(more.into_iter().map(|carving| Find::new(*format, carving, Site::Disk)));
        for (path, pieces) in files {
            found.taken.extend(pieces.ranges());
            found.files.push((path, pieces.over(&medium.disk)));
        }
        found.findings.extend(findings.into_iter().map(|(folder, finding)| (folder.into(), finding)));
        found.search_digests(wanted, &tables, medium, checker);
    }
    found.finds = sift(found.finds, &found.taken, checker);
    // A folder's files are not fragmented, so they need no gap search.
    if medium.files.is_none() {
        let given_up = search_gaps(&mut found.finds, found.taken.clone(), checker);
        if given_up > 0 {
            found.at_limit(
                Effect::None,
                format!("the search for the pieces of {} has reached its limit", counted(given_up, "file")),
            );
        }
        found.finds = sift(found.finds, &found.taken, checker);
    }
    for find in &found.finds {
        found.findings.extend(about_proof(find, medium, &tables).map(|finding| (medium.path_of(find), finding)));
    }
    found
}

impl Recovered {
    /// Says why a file that lies in pieces may not have come back. There is no `effect` if each such file gets a finding of its own.
    fn at_limit(&mut self, effect: Effect, why: String) {
        self.findings
            .push((Vec::new(), Finding::new(Code::Limit, effect, why).and("files that lie in pieces may be missed")));
    }

    fn search_digests(&mut self, mut wanted: Vec<Wanted>, tables: &Tables, medium: &Medium, checker: &Checker) {
        let whole_files: Vec<_> = medium.files.iter().flatten().map(|file| file.range.clone()).collect();
        // A backup's contents may be archives or databases, so the places of those finds are tried too.
        let finds: Vec<_> = self.finds.iter().filter(|find| find.carving.path.0.is_empty()).map(Find::start).collect();
        for algorithm in Algorithm::ALL {
            let own: Vec<_> = wanted.extract_if(.., |wanted| wanted.algorithm == algorithm).collect();
            if own.is_empty() {
                continue;
            }
            let mut search = DigestSearch::new(algorithm, own, &medium.disk, checker, &mut self.taken);
            search.run(tables, &whole_files, &finds);
            self.files.append(&mut search.found);
            if search.has_reached_bound {
                self.at_limit(Effect::None, "the search for files by their checksums has reached its limit".into());
            }
        }
    }
}

/// The finding for a carved archive, if no checksum confirms which parts of the disk belong to it.
fn about_proof(find: &Find, medium: &Medium, tables: &Tables) -> Option<Finding> {
    let Site::Pieces(pieces) = &find.place else {
        // A medium without checksums gives wrong files unnoticed if it lies in pieces after all.

        let is_guessed = find.carving.scatters_files
            && !find.carving.is_provable
            && find.carving.length() < medium.disk.len()
            && !find.lies_in_one_file(&(medium, tables));
        return is_guessed.then(|| {
            Finding::doubtful(Code::Guessed, "nothing confirms that the image lies in one piece on this disk")
        });
    };
    let unproved = match find.soundness {
        Some(Soundness::Proved | Soundness::Damaged) => return None,
        Some(Soundness::PartlyProved) => "some of its entries have no checksum",
        Some(Soundness::Unchecked) | None => "it has no checksum",
    };
    let count = counted(pieces.ranges().count(), "piece");
    Some(Finding::harmless(
        Code::Guessed,
        format!("it is put together from {count}, and {unproved} to prove that right"),
    ))
}

impl Carved {
    fn report_about(&self, path: &[u8], context: &Context) {
        let from = self.findings.iter().skip(self.findings.partition_point(|(about, _)| about.as_slice() < path));
        for (_, finding) in from.take_while(|(about, _)| about == path) {
            context.report(finding.clone());
        }
    }
}

impl Tree for Carved {
    fn children(&self, folder: &[u8]) -> Result<Option<Vec<Child>>> {
        self.report_about(folder, &self.members.context);
        Ok(self.members.children(folder))
    }

    fn open(&self, file: &[u8], _: Access) -> Result<Option<Source>> {
        let Some(source) = self.members.file(file) else { return Ok(None) };
        let context = self.members.context.join(file);
        context.charge(Expense::Content, source.len())?;
        self.report_about(file, &context);
        Ok(Some(source.clone()))
    }
}
