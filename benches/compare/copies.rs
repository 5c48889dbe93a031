//! Two copies of a storage, read as one.

use crate::backups::write_storage;
use crate::race::{Race, Track};

pub fn races(track: &Track) {
    let (_, files) = write_storage(track);
    track.prepare("cp -a storage twin");
    let peer = "fmtx extract storage -C out";
    let ours = "fmtx extract storage --with twin -C out";
    let sound = Race { name: "ebakup, 20,000 files, with a second copy: extract", ours, peer, target: 1.2 };
    track.race(sound, || track.has_in_out(&files));

    for (half, lines) in [("odd", "1~2p"), ("even", "2~2p")] {
        track.prepare(&format!("cp -a storage {half}; find {half}/content -type f | sort | sed -n {lines} | xargs rm"));
    }
    let ours = "fmtx extract odd --with even -C out";
    track.race(Race { name: "two copies that each lack a half", ours, peer, target: 1.5 }, || track.has_in_out(&files));
}
