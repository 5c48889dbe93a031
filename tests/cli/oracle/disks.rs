//! A store on each file system, with bad sectors in its files and in the file system's own records.

use foldhash::HashMap;

use super::inputs::ebakup_fixture;
use super::mishaps::Faults;
use super::subject::{Subject, WHOLE};
use crate::bad_sectors::rescue;
use crate::disks::image;
use crate::sandbox::Sandbox;
use crate::support::noise;

const SECTOR: usize = 512;

/// A sector of a stored file is needed by what needs that file. Any other may be a record that everything lies below.
pub fn disk(name: &str) -> Subject {
    let (sandbox, bytes) = (Sandbox::in_memory(), image(name));
    sandbox.write("s", &bytes);
    let mut subject = Subject::new(sandbox, "");
    let folder = ebakup_fixture("ebakup/storage");
    assert_eq!(subject.truth, folder.truth);
    let mut owners = HashMap::<_, Vec<_>>::default();
    for file in folder.files() {
        for sector in folder.sandbox.read(&file).chunks(SECTOR) {
            let padded = [sector, &[0; SECTOR][sector.len()..]].concat();
            owners.entry(padded).or_default().extend(folder.dependents(&[&file], &WHOLE));
        }
    }
    for (range, sector) in used_sectors(&bytes) {
        let dependents =
            owners.get(sector).map_or_else(|| subject.everything(), |paths| paths.iter().cloned().collect());
        subject.need("s", range, dependents);
    }
    subject
}

fn used_sectors(disk: &[u8]) -> impl Iterator<Item = (std::ops::Range<u64>, &[u8])> {
    let ranges = (0..).step_by(SECTOR).map(|start| start..start + SECTOR as u64);
    ranges.zip(disk.chunks(SECTOR)).filter(|(_, sector)| sector.iter().any(|&byte| byte != 0))
}

impl Subject {
    /// Loses about `count` of the sectors that are not blank, one at a time: as a mapfile's hole, as zeros, or as noise.
    pub fn after_bad_sectors(&self, count: usize) -> Faults {
        let sound = self.sandbox.read("s");
        let step = used_sectors(&sound).count().div_ceil(count);
        let mut faults = Faults::default();
        for (turn, (range, _)) in used_sectors(&sound).step_by(step).enumerate() {
            if self.skips_trial() {
                continue;
            }
            let fill = |bytes: &[u8]| {
                self.sandbox.change("s", |disk| disk[range.start as usize..][..SECTOR].copy_from_slice(bytes));
            };
            let how = ["not rescued", "zeroed", "not rescued", "overwritten"][turn % 4];
            match how {
                "zeroed" => fill(&[0; SECTOR]),
                "overwritten" => fill(&noise(range.start, SECTOR)),
                _ => rescue(&self.sandbox, "s", range.clone()),
            }
            let verdict = self.judge(&self.restore("fmtx extract s"), Some(&self.dependents(&["s"], &range)));
            faults.add(&format!("{range:?} {how}"), verdict);
            self.sandbox.write("s", &sound).ok("rm -f s.map");
        }
        faults
    }
}
