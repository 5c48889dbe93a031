//! How much comes back of files that were written five at a time, as ATBU does, onto a disk that is then formatted.

use std::fs::{self, File};
use std::io::Write;
use std::path::{Path, PathBuf};

use fastrand::Rng;

use crate::race::{Files, Track, verdict};
use crate::support::atbak::{Form, Row, json_history, object};
use crate::support::ebakup::Storage;
use crate::support::tables::{Partition, Records, ext4_extents, ext4_inode, ext4_node};
use crate::support::{noise, write};

const FILES: usize = 100;
const WRITERS: usize = 5;
/// How much a writer writes at its turn.
const TURN: usize = 512 << 10;
const OLD_INODES: u64 = 1_000_000;
/// Each with the commands that make it and that mount it, and the share of the bytes that has to come back.
const FILE_SYSTEMS: [(&str, &str, &str, Option<f64>); 3] = [
    (
        "ext4",
        "mkfs.ext4 -qF -E nodiscard,lazy_itable_init=1,lazy_journal_init=1 disk",
        "mount -o loop,noinit_itable disk m",
        Some(99.0),
    ),
    ("NTFS", "mkntfs -QF disk", "ntfs-3g disk m", Some(99.0)),
    ("exFAT", "mkfs.exfat disk", "mount -o loop -t exfat-fuse disk m", None),
];

/// Writes an encrypted store into `store`, and a storage into `storage`. The sizes are even on a log scale from 1 KB to 30 MB.
fn write_backups(track: &Track) -> Files {
    let mut random = Rng::with_seed(1);
    let mut size = || (1000.0 * 30_000_f64.powf(random.f64())) as usize;
    let files: Files = (0..FILES).map(|number| (format!("f{number}"), noise(number as u64, size()))).collect();
    let store = track.path("store");
    let mut storage = Storage::new(track.path("storage"));
    let mut rows = Vec::new();
    for (number, (name, content)) in files.iter().enumerate() {
        rows.push(Row::stored(
            &store,
            0,
            &format!("/{name}"),
            content,
            Form { gzipped: number % 2 == 0, ..Form::ENCRYPTED },
        ));
        storage.file(0, name, content);
    }
    write(store.join("zz/history.atbuinf"), object("demo.atbuinf", &json_history(&[&rows]), Form::ENCRYPTED));
    storage.finish();
    files
}

fn files_below(folder: &Path) -> Vec<PathBuf> {
    let mut children: Vec<_> = folder.read_dir().unwrap().map(|child| child.unwrap().path()).collect();
    children.sort();
    children.into_iter().flat_map(|child| if child.is_dir() { files_below(&child) } else { vec![child] }).collect()
}

/// Each turn goes to the disk at once, so that the file system cannot put a file's turns together.
fn copy_in_turns(files: Vec<PathBuf>, target: &Path) {
    let mut waiting = files.into_iter().enumerate();
    let mut active: Vec<(Vec<u8>, usize, File)> = Vec::new();
    loop {
        for (number, file) in waiting.by_ref().take(WRITERS - active.len()) {
            active.push((fs::read(file).unwrap(), 0, File::create(target.join(number.to_string())).unwrap()));
        }
        if active.is_empty() {
            return;
        }
        active.retain_mut(|(bytes, written, out)| {
            let end = bytes.len().min(*written + TURN);
            out.write_all(&bytes[std::mem::replace(written, end)..end]).and_then(|()| out.sync_data()).unwrap();
            end < bytes.len()
        });
    }
}

pub fn races(track: &Track) {
    let files = write_backups(track);
    let total: usize = files.iter().map(|(_, content)| content.len()).sum();
    let succeeds = |line: &str| track.succeeds(&format!("PATH=$PATH:/sbin:/usr/sbin; {line}"));
    for (program, folder) in [("ATBU", "store"), ("ebakup", "storage")] {
        for (name, format, mount, target) in FILE_SYSTEMS {
            let row = format!("| Bytes of {program} back from {name}, five writers |");
            if !succeeds(&format!("mkdir -p m; rm -f disk; truncate -s {} disk && {format} && {mount}", 2 * total)) {
                println!("{row} skipped: it cannot be made here | | | | |");
                continue;
            }
            // A format overwrites the first few inodes or records, so other files take those.
            succeeds("seq -f m/old%g 64 | xargs touch");
            let copied = std::panic::catch_unwind(|| copy_in_turns(files_below(&track.path(folder)), &track.path("m")));
            assert!(succeeds(&format!("umount m && sleep 1 && {format}")) && copied.is_ok());
            let seconds = track.time("$FMTX extract --carve disk --key-file key -C out; true");
            let is_back = |(name, content): &&(String, Vec<u8>)| {
                fs::read(track.path("out").join(name)).is_ok_and(|bytes| bytes == *content)
            };
            let share = 100.0 * files.iter().filter(is_back).map(|(_, content)| content.len()).sum::<usize>() as f64
                / total as f64;
            let judged = target.map_or(" | ".into(), |target| format!("{target}% | {}", verdict(share >= target)));
            println!("{row} {share:.1}% of {} MB, in {seconds:.1} s | | | {judged} |", total / 1_000_000);
        }
    }
    with_many_inodes(track);
}

/// Among old inodes of four extents each, and with nothing that says where the partition starts.
fn with_many_inodes(track: &Track) {
    let objects: Vec<_> =
        (0..5).map(|number| object(&format!("f{number}"), &noise(number, 900_000), Form::ENCRYPTED)).collect();
    let mut disk = Partition::new(4096).interleave(&objects, 8).finish(Records::Ext4, 777 * 512);
    let mut random = Rng::with_seed(1);
    for _ in 0..OLD_INODES {
        let runs: Vec<_> = (0..4).map(|_| random.u64(..60_000)).map(|start| start..start + 2).collect();
        disk.extend(ext4_inode(8 * 4096 - random.u64(..4096), &ext4_node(&ext4_extents(&runs), 4, 0)));
    }
    write(track.path("disk"), disk);
    let is_whole = |verdict: &str| verdict.contains("5 intact");
    track.within(
        "A million old inodes: verify --carve",
        256,
        "$FMTX verify --carve disk --no-history --key-file key",
        is_whole,
    );
}
