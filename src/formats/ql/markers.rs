//! The texts with which imaging tools fill a floppy's sector that they cannot read.

use std::ops::Range;

use memchr::memmem;

use crate::diagnostics::Result;
use crate::source::{Backing, Cause, Holes, Source};

/// Greaseweazle's marker, and the two of HxC.
const MARKERS: [&[u8; 16]; 3] = [b"-=[BAD SECTOR]=-", b"!! BAD SECTOR !!", b"!!  MISSING   !!"];
const SECTOR: u64 = 512;
/// The shortest run of markers that counts. No text in a database is this long, so no user has typed it.
const MIN_RUN: usize = 256;

/// The image, with a hole for each sector that is one marker throughout.
pub fn as_holes(image: &Source) -> Source {
    Source::new(Marked(image.clone()), image.len())
}

/// The runs of markers in a file that another program has copied out of such an image, where they lie at any offset.
pub fn runs(bytes: &[u8]) -> Vec<Range<usize>> {
    let mut runs = Vec::<Range<usize>>::new();
    for marker in MARKERS {
        for start in memmem::find_iter(bytes, marker) {
            match runs.last_mut() {
                Some(run) if run.end == start => run.end += marker.len(),
                _ => runs.push(start..start + marker.len()),
            }
        }
    }
    runs.retain(|run| run.len() >= MIN_RUN);
    runs
}

fn is_marked(sector: &[u8]) -> bool {
    let pieces = sector.as_chunks().0;
    sector.len() as u64 == SECTOR && MARKERS.iter().any(|&marker| pieces.iter().all(|piece| piece == marker))
}

struct Marked(Source);

impl Backing for Marked {
    fn fill(&self, buffer: &mut [u8], offset: u64) -> Result<Holes> {
        let wanted = offset..offset + buffer.len() as u64;
        let first = offset - offset % SECTOR;
        let mut holes = Holes::default();
        let sectors = self.0.salvage(first..wanted.end.next_multiple_of(SECTOR), &mut holes)?;
        for (start, sector) in (first..).step_by(SECTOR as usize).zip(sectors.chunks(SECTOR as usize)) {
            if is_marked(sector) {
                holes.add(start..start + SECTOR, Cause::NotImaged);
            }
        }
        let bytes = sectors.get((offset - first) as usize..).and_then(|rest| rest.get(..buffer.len()));
        buffer.copy_from_slice(bytes.ok_or_else(|| Cause::Missing.into_error())?);
        let holes = holes.within(wanted);
        holes.blank(buffer, 0);
        Ok(holes)
    }

    fn known_holes(&self, range: Range<u64>) -> Holes {
        self.0.part(range).known_holes()
    }

    fn is_remote(&self) -> bool {
        self.0.is_remote()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_whole_sector_of_markers_is_a_hole() {
        let almost = [&MARKERS[0].repeat(31)[..], &[b'x'; 16]].concat();
        let image = as_holes(&[&almost[..], &MARKERS[2].repeat(32), b"end"].concat().into());
        let mut holes = Holes::default();
        assert_eq!(*image.salvage(510..514, &mut holes).unwrap(), *b"xx\0\0");
        assert_eq!(*image.salvage(1023..2000, &mut holes).unwrap(), *b"\0end");
        assert_eq!(Vec::from_iter(holes.iter().map(|hole| hole.range.clone())), [512..514, 1023..1024]);
        assert_eq!(*image.read(0..512).unwrap(), almost);
    }

    #[test]
    fn a_run_is_longer_than_any_text() {
        let bytes = [&MARKERS[0].repeat(15)[..], b"x", &MARKERS[0].repeat(28), b"y", &MARKERS[1].repeat(32)].concat();
        assert_eq!(runs(&bytes), [241..689, 690..1202]);
    }
}
