//! The warning that a restore is about to overwrite the disk that it is carved from.

use std::path::Path;

use super::args::{Opening, shown};
use super::report::Reporter;
use crate::archive::{Escaped, Finding};
use crate::formats::nested::split_path;
use crate::output::Observer;
use crate::platform;

/// Before the search, which leaves time for Ctrl-C. `target` is `None` for stdout.
pub fn warn_if_overwriting(opening: &Opening, target: Option<&Path>) {
    if !opening.reading.carve {
        return;
    }
    let (disk, _) = split_path(&opening.input);
    let path = target.unwrap_or(Path::new("/dev/stdout"));
    let nearest = path.ancestors().find(|above| above.exists()).unwrap_or(Path::new("."));
    if platform::lies_on(nearest, disk) {
        let target = target.map_or("stdout".into(), Escaped::path);
        Reporter::new(shown(disk), opening.common).finding(Finding::warning(format!(
            "{target} lies on this disk, so writing there may destroy what is still to be read; Ctrl-C, and write elsewhere"
        )));
    }
}
