//! ebakup storages of one day and of a year, and mounts.

use fastrand::Rng;

use crate::race::{Files, Race, Track};
use crate::support::atbak::{self, Form};
use crate::support::ebakup::Storage;
use crate::support::{noise, write};

const DAYS: u64 = 366;

/// 20,000 files of up to 16 KB, in `storage` and in `tree`.
pub fn write_storage(track: &Track) -> (Storage, Files) {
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

pub fn daily(track: &Track) {
    write_storage(track);
    let (ours, peer) = ("fmtx verify --quick storage", "find storage -ls");
    track.race(Race { name: "ebakup, 20,000 files: verify --quick", ours, peer, target: 1.5 }, || {
        track.read("stdout").ends_with(b" 0 damaged, 0 without a checksum, 20000 unread\n")
    });
    track.prepare("find tree -type f | xargs sha256sum > sums");
    let (ours, peer) = ("fmtx compare storage tree", "sha256sum --quiet -c sums");
    track.race(Race { name: "compare", ours, peer, target: 0.8 }, || track.read("stdout").is_empty());
    track.prepare("fmtx extract storage -C restored");
    let (ours, peer) = ("$FMTX extract storage -C restored; echo $?", "$FMTX compare storage restored; echo $?");
    track.race(Race { name: "extract again, with all there", ours, peer, target: 1.0 }, || {
        track.read("stdout") == b"0\n"
    });
    write(track.path("tree/8/0"), "changed");
    track.time("$FMTX compare storage tree; echo $?");
    assert_eq!(track.read("stdout"), b"M\t8/0\n1\n");
}

/// Restores on the disk that the build lies on. The peer waits for that disk too.
fn race_on_disk(track: &Track, name: &str, before_each: &'static str, target: f64) {
    let folder = tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).unwrap();
    let track = Track { folder: folder.path().into(), filters: track.filters.clone(), before_each: Some(before_each) };
    if !track.succeeds(before_each) {
        return println!("| {name} | skipped: `{before_each}` fails | | | | |");
    }
    let (_, files) = write_storage(&track);
    let (ours, peer) = ("fmtx extract storage -C out", "cp -a tree out; sync -f out");
    track.race(Race { name, ours, peer, target }, || track.has_in_out(&files));
}

pub fn to_a_disk(track: &Track) {
    race_on_disk(track, "ebakup, 20,000 files: extract to a disk", "sync", 1.0);
}

/// Emptying the cache needs root.
pub fn cold(track: &Track) {
    race_on_disk(track, "from a disk with an empty cache", "sync; echo 3 > /proc/sys/vm/drop_caches", 0.75);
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

fn can_mount() -> bool {
    let can_mount = std::fs::File::options().write(true).open("/dev/fuse").is_ok();
    if !can_mount {
        println!("| mount | skipped: /dev/fuse cannot be used | | | | |");
    }
    can_mount
}

/// Reads one file from each of several large snapshots, then the next from each, as comparing versions does.
pub fn snapshots_in_turn(track: &Track) {
    const FILES: usize = 100;
    if !can_mount() {
        return;
    }
    let mut storage = Storage::new(track.path("storage"));
    for folder in 8..148 {
        storage.folder(folder, 0, folder.to_string());
        for number in 0..1000 {
            storage.file(folder, format!("IMG_{number}.jpg"), (number % 10).to_string());
        }
    }
    storage.finish();
    for day in 0..4 {
        storage.snapshot_of_day(day);
    }
    let in_turn = |snapshots: usize| {
        let names = format!("for n in $(seq {FILES}); do echo m/[1-{snapshots}]_*/77/IMG_$n.jpg; done");
        on_mount("storage", &format!("{names} | xargs cat"))
    };
    let name = "five snapshots of 140,000 files, in turn through a mount";
    track.race(Race { name, ours: &in_turn(5), peer: &in_turn(2), target: 4.0 }, || {
        track.read("stdout").len() == 5 * FILES
    });
}

pub fn mounted(track: &Track) {
    if !can_mount() {
        return;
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
