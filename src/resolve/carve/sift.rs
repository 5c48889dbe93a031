//! Dropping the finds that are copies of another, or a part of one.

use std::cmp::Reverse;
use std::ops::Range;
use std::sync::Arc;

use super::scan::Find;
use crate::archive::Listed;
use crate::diagnostics::{Result, Severity};
use crate::formats::{End, Options, SECTOR};
use crate::input::{Input, Source};
use crate::output::measure;

/// Checking may read the disk this many times over. Only finds that overlap by design need more.
const READINGS_BORNE: u64 = 4;

struct Checker<'a> {
    disk: &'a Source,
    options: &'a Arc<Options>,
    bytes_left: u64,
}

/// Gives the others, by offset.
pub fn sift(finds: Vec<Find>, disk: &Source, options: &Arc<Options>) -> Vec<Find> {
    let mut checker = Checker { disk, options, bytes_left: disk.len().saturating_mul(READINGS_BORNE) };
    let outermost = without_parts(finds, &mut checker);
    without_copies(outermost, &mut checker)
}

/// A database in an archive is that archive's entry. But an archive that lies in pieces only seems to cover its neighbours.
fn without_parts(mut finds: Vec<Find>, checker: &mut Checker) -> Vec<Find> {
    finds.sort_by_key(|find| (find.span().start, Reverse(find.is_in_a_record())));
    finds.dedup_by_key(|find| (find.span().start, find.format.name()));
    let (mut kept, mut finds, mut scattered_end) = (Vec::new(), finds.into_iter().peekable(), 0);
    while let Some(find) = finds.next() {
        let Range { start, end } = find.span();
        if start < scattered_end && !start.is_multiple_of(SECTOR as u64) && !find.is_in_a_record() {
            continue;
        }
        if find.carving.scatters_files {
            scattered_end = scattered_end.max(end);
        }
        let is_inside = |next: &Find| next.span().start < end;
        if find.carving.end == End::Exact && finds.peek().is_some_and(is_inside) && checker.is_whole(&find) {
            while finds.next_if(is_inside).is_some() {}
        }
        kept.push(find);
    }
    kept
}

fn without_copies(mut finds: Vec<Find>, checker: &mut Checker) -> Vec<Find> {
    finds.sort_by(|one, other| one.carving.identity.cmp(&other.carving.identity));
    let (mut kept, mut finds) = (Vec::new(), finds.into_iter().peekable());
    while let Some(first) = finds.next() {
        let identity = first.carving.identity.clone();
        let mut copies = vec![first];
        while let Some(copy) = finds.next_if(|next| identity.is_some() && next.carving.identity == identity) {
            copies.push(copy);
        }
        let whole = if copies.len() > 1 { copies.iter().position(|copy| checker.is_whole(copy)) } else { None };
        kept.push(copies.swap_remove(whole.unwrap_or(0)));
    }
    kept.sort_by_key(|find| find.span().start);
    kept
}

impl Checker<'_> {
    /// False also if that cannot be told. The find is kept either way, and reading it says what is wrong.
    fn is_whole(&mut self, find: &Find) -> bool {
        let source = find.source(self.disk);
        let Some(left) = self.bytes_left.checked_sub(source.len()) else { return false };
        self.bytes_left = left;
        self.passes(find, &source.into()).unwrap_or(false)
    }

    fn passes(&self, find: &Find, input: &Input) -> Result<bool> {
        let archive = find.format.open(input, self.options)?;
        let Listed { entries, findings, .. } = archive.list(0)?;
        for index in 0..entries.count() {
            if measure(&*entries, index, None)?.integrity.is_damaged() {
                return Ok(false);
            }
        }
        Ok(findings.iter().all(|finding| finding.severity != Severity::Damage))
    }
}
