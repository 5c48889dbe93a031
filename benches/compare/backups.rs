//! ebakup storages of one day and of a year, and mounts.

use fastrand::Rng;

use crate::race::{EMPTY_THE_CACHE, Files, Race, Track};
use crate::support::atbak::{self, Form};
use crate::support::ebakup::Storage;
use crate::support::{noise, write};

const DAYS: u64 = 366;

/// 20,000 files of up to 16 KB, in `storage` and in `tree`.
fn write_storage(track: &Track) -> (Storage, Files) {
    let (mut storage, mut random, mut files) = (Storage::new(track.path("storage")), Rng::with_seed(1), Vec::new());
    for folder in 8..208 {
        storage.with(&["unix-access:0755"]).folder(folder, 0, folder.to_string()).with(&["unix-access:0644"]);
        for number in 0..100 {
            let (name, content) =
                (format!("{folder}/{number}"), noise(folder * 100 + number, random.usize(0..=16_384)));
            storage.file(folder, number.to_string(), &content);
            write(track.path("tree").join(&name), &content);
            files.push((name, content));
        }
    }
    storage.finish();
    (storage, files)
}

/// Each day adds a file.
fn add_a_year(mut storage: Storage) {
    for day in 1..DAYS {
        storage.file(0, format!("day{day}"), day.to_string()).snapshot_of_day(day);
    }
}

pub fn one_day(track: &Track) {
    let (_, files) = write_storage(track);
    let (ours, peer) = ("fmtx extract storage -C out", "cp -a tree out");
    track.race(Race { name: "ebakup, 20,000 files: extract", ours, peer, target: 1.0 }, || track.has_in_out(&files));
}

/// On the disk that the build lies on. Emptying the cache needs root.
pub fn cold(track: &Track) {
    let folder = tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).unwrap();
    let track = Track { folder: folder.path().into(), filters: track.filters.clone(), is_cold: true };
    if !track.succeeds(EMPTY_THE_CACHE) {
        return println!("| ebakup from a cold disk | skipped: the cache cannot be emptied | | | | |");
    }
    let (_, files) = write_storage(&track);
    let (ours, peer) = ("fmtx extract storage -C out", "cp -a tree out");
    track.race(Race { name: "from a disk with an empty cache", ours, peer, target: 0.75 }, || track.has_in_out(&files));
}

pub fn a_year(track: &Track) {
    add_a_year(write_storage(track).0);
    let peer = "cat storage/db/2*/* | openssl dgst -sha256";
    let said = || String::from_utf8(track.read("stdout")).unwrap();
    let name = "ebakup, 366 snapshots of 20,000 files: snapshots";
    track.race(Race { name, ours: "fmtx snapshots storage", peer, target: 2.5 }, || said().contains(" 20365 "));
    track.race(Race { name: "verify", ours: "fmtx verify storage", peer, target: 7.0 }, || {
        said().contains(" 0 damaged")
    });
    let find = Race { name: "find of one name", ours: "fmtx find storage *77/77", peer, target: 3.0 };
    track.race(find, || said().matches("    1   366 ").count() == 2);
}

/// Runs `line` on a new mount, so that the kernel has nothing of it cached.
fn on_mount(input: &str, line: &str) -> String {
    format!(
        "$FMTX mount {input} m & until grep -q \" $PWD/m \" /proc/self/mounts; do kill -0 $! || exit; sleep 0.002; done; \
         {line}; fusermount3 -u m; wait $!"
    )
}

pub fn mounted(track: &Track) {
    if std::fs::File::options().write(true).open("/dev/fuse").is_err() {
        return println!("| mount | skipped: /dev/fuse cannot be used | | | | |");
    }
    let (storage, files) = write_storage(track);
    add_a_year(storage);
    track.in_time("mount of 366 snapshots, ls and unmount", 0.2, &on_mount("storage", "ls m"), |said| {
        said.lines().count() as u64 == DAYS + 2
    });
    let ours = &on_mount("storage", "cp -r m/001_*/. out");
    let copy = Race { name: "cp -r of 20,000 files out of it", ours, peer: "cp -a tree out", target: 6.0 };
    track.race(copy, || track.has_in_out(&files));

    let content = noise(1, 512 << 20);
    write(track.path("a.atbake"), atbak::object("big", &content, Form::ENCRYPTED));
    let ours = &format!("ulimit -d 131072; TMPDIR=. {}", on_mount("a.atbake --key-file key", "cat m/big > out/big"));
    let peer = "fmtx extract a.atbake --key-file key -C out";
    let read = Race { name: "a 512 MiB object through a mount, in 128 MiB", ours, peer, target: 3.0 };
    track.race(read, || track.read("out/big") == content);
}
