//! What the user sees of `--carve`.

use std::path::Path;

use super::args::{Common, Opening, Reading, shown};
use super::report::Reporter;
use crate::archive::{Escaped, Finding, Result};
use crate::formats::nested::{Explorer, Meter, split_path};
use crate::input::{Input, Way};
use crate::output::Observer;
use crate::platform;

struct Bar(Reporter);

impl Meter for Bar {
    fn expect(&self, bytes: u64) {
        self.0.expect(|| bytes);
    }

    fn advance(&self, bytes: u64) {
        self.0.advance(bytes);
    }
}

impl Reading {
    /// Opens what `path` means. `way` leads to the part of it that is on disk.
    pub fn reach(self, explorer: &Explorer, path: &Path, way: Way, common: Common) -> Result<Input> {
        let (start, names) = split_path(path);
        if self.carve {
            explorer.reach_carving(start, &names, way, &Bar(Reporter::new(String::new(), common)))
        } else {
            explorer.reach(start, &names, way)
        }
    }
}

/// Before the search, which leaves time for Ctrl-C. `target` is `None` for stdout.
pub fn warn_if_overwriting(opening: &Opening, target: Option<&Path>) {
    let (disk, _) = split_path(&opening.input);
    let path = target.unwrap_or(Path::new("/dev/stdout"));
    let nearest = path.ancestors().find(|above| above.exists()).unwrap_or(Path::new("."));
    if opening.reading.carve && platform::lies_on(nearest, disk) {
        let target = target.map_or("stdout".into(), Escaped::path);
        Reporter::new(shown(disk), opening.common).finding(Finding::warning(format!(
            "{target} lies on this disk, so writing there may destroy what is still to be read; Ctrl-C, and write elsewhere"
        )));
    }
}
