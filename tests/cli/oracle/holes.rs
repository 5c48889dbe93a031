//! Unreadable ranges: in each file of an input, and in a tar and a zip of it.

use std::ops::Range;

use fastrand::Rng;

use super::heaps::{tar_of, zip_of};
use super::mishaps::{Faults, SEED};
use super::subject::{Paths, Subject, WHOLE};
use crate::bad_sectors::{BadSectors, PAGE, rescue};

/// The first page, the last, and `count` others.
fn pages(size: u64, count: usize, random: &mut Rng) -> Vec<Range<u64>> {
    let last = size.saturating_sub(1) / PAGE;
    let mut numbers = [vec![0, last], random.choose_multiple(1..last, count)].concat();
    numbers.dedup();
    numbers.into_iter().map(|number| number * PAGE..(number + 1) * PAGE).collect()
}

impl Subject {
    /// Makes pages of each file unreadable in turn. An input of one file also gets them from a mapfile.
    pub fn after_holes(&self) -> Faults {
        let mut random = Rng::with_seed(SEED);
        let mut faults = Faults::default();
        for file in self.files() {
            let bytes = self.sandbox.read(&file);
            for page in pages(bytes.len() as u64, if file == "s" { 8 } else { 1 }, &mut random) {
                if self.skips_trial() {
                    continue;
                }
                let dependents = self.dependents(&[&file], &page);
                self.judge_with_hole(&file, "s", &page, &dependents, &mut faults);
                if file == "s" {
                    rescue(&self.sandbox, "s", page.clone());
                    // Every other mapfile has neither the usual name nor ddrescue's heading.
                    if page.start / PAGE % 2 == 1 {
                        self.sandbox.ok("sed 1d s.map > S_rescue.LOG && rm s.map");
                    }
                    faults.add(
                        &format!("{page:?} not rescued"),
                        self.judge(&self.restore("fmtx extract s"), Some(&dependents)),
                    );
                    self.sandbox.write("s", &bytes).ok("rm -f s.map S_rescue.LOG");
                }
            }
        }
        faults
    }

    /// A hole in a package may cost the members that it touches, with their headers.
    pub fn after_holes_in_packages(&self) -> Faults {
        let mut random = Rng::with_seed(SEED);
        let mut faults = Faults::default();
        let files: Vec<_> = self.files().into_iter().map(|file| (file.clone(), self.sandbox.read(file))).collect();
        for (name, (bytes, members)) in [("s.tar", tar_of(&files)), ("s.zip", zip_of(&files))] {
            self.sandbox.write(name, &bytes);
            for page in pages(bytes.len() as u64, 6, &mut random) {
                if self.skips_trial() {
                    continue;
                }
                let touched = members.iter().filter(|(_, span)| span.start < page.end && page.start < span.end);
                let dependents = self.dependents(&Vec::from_iter(touched.map(|(file, _)| file)), &WHOLE);
                self.judge_with_hole(name, name, &page, &dependents, &mut faults);
            }
        }
        faults
    }

    fn judge_with_hole(&self, file: &str, input: &str, page: &Range<u64>, dependents: &Paths, faults: &mut Faults) {
        if BadSectors::are_available(&self.sandbox) {
            let _disk = BadSectors::new(&self.sandbox, file, page.clone());
            let options = if page.start / PAGE % 2 == 1 { "--no-mmap" } else { "" };
            let restore = self.restore(&format!("fmtx extract {options} {input}"));
            faults.add(&format!("{file}: {page:?} unreadable"), self.judge(&restore, Some(dependents)));
        }
    }
}
