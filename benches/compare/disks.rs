//! Disks: how fast a store is read from one, how fast one is searched, and how much of a store a quick format leaves.

use std::io::Write;

use fastrand::Rng;

use crate::backups::write_storage;
use crate::race::{Files, Race, Track, verdict};
use crate::support::atbak::{Form, Row, json_history, object};
use crate::support::disk::Disk;
use crate::support::ebakup::SNAPSHOT;
use crate::support::{noise, write};

const OBJECTS: usize = 300;
/// Each with the commands that make it, and that copy `store` onto it.
const FILE_SYSTEMS: [(&str, &str, &str); 4] = [
    ("ext4", "mkfs.ext4 -qF -E nodiscard disk", "mkfs.ext4 -qF -d store disk"),
    ("FAT32", "mkfs.vfat -F 32 disk", "mcopy -si disk store ::"),
    ("exFAT", "mkfs.exfat disk", "unshare -m sh -c 'mount -o loop -t exfat-fuse disk m; cp -r store m; umount m'"),
    ("NTFS", "mkntfs -QF disk", "unshare -m sh -c 'ntfs-3g disk m; cp -r store m; umount m'"),
];

/// Encrypted, with sizes spread evenly on a log scale from 16 bytes to 512 KiB. Gives the files, and all objects.
fn write_store(track: &Track) -> (Files, Vec<Vec<u8>>) {
    let (mut random, store) = (Rng::with_seed(1), track.path("store"));
    let (mut files, mut rows, mut objects) = (Vec::new(), Vec::new(), Vec::new());
    for number in 0..OBJECTS {
        let (name, content) = (format!("f{number}"), noise(number as u64, (4.0 + 15.0 * random.f64()).exp2() as usize));
        let form = Form { gzipped: number % 2 == 0, ..Form::ENCRYPTED };
        let row = Row::stored(&store, 0, &format!("/{name}"), &content, form);
        objects.push(track.read(row.location(&store)));
        files.push((name, content));
        rows.push(row);
    }
    let history = object("demo.atbuinf", &json_history(&[&rows]), Form::ENCRYPTED);
    write(store.join("zz/zz-backup-info-20240101-000000.atbuinf"), &history);
    objects.push(history);
    (files, objects)
}

/// Makes `disk`, and runs `steps` on it. False, after saying so, if that fails.
fn make_disk(track: &Track, name: &str, size: &str, steps: &str) -> bool {
    let is_made = track
        .succeeds(&format!("PATH=$PATH:/sbin:/usr/sbin; mkdir -p m; rm -f disk; truncate -s {size} disk && {steps}"));
    if !is_made {
        println!("| {name} | skipped: it cannot be made here | | | | |");
    }
    is_made
}

pub fn images(track: &Track) {
    let (_, files) = write_storage(track);
    std::fs::rename(track.path("storage"), track.path("store")).unwrap();
    // FAT allows no colon in a name.
    let snapshot = track.path("store").join(SNAPSHOT);
    std::fs::rename(&snapshot, snapshot.with_file_name("04-01T12_45")).unwrap();
    for (name, format, fill) in FILE_SYSTEMS {
        let name = format!("ebakup, 20,000 files, in an image of {name}: extract");
        if make_disk(track, &name, "3G", &format!("{format} && {fill} && sleep 1")) {
            let (ours, peer) = ("$FMTX extract disk -C out; echo $?", "$FMTX extract store -C out; echo $?");
            track.race(Race { name: &name, ours, peer, target: 1.5 }, || track.has_in_out(&files));
        }
    }
    let name = "A 64 GiB image with that storage and 20,000 other files: snapshots";
    if make_disk(track, name, "64G", "mkdir all && mv store tree all && mkfs.ext4 -qF -d all disk") {
        let reading = track.time("dd if=disk of=/dev/null bs=1M");
        track.in_time(name, (reading * 10.0).round() / 100.0, "$FMTX snapshots disk; echo $?", |text| {
            text.contains("2015") && text.ends_with("\n0\n")
        });
    }
}

pub fn races(track: &Track) {
    let (files, objects) = write_store(track);
    let mut out = std::fs::File::create(track.path("large")).unwrap();
    for (seed, object) in (0..).zip(objects.iter().chain(std::iter::repeat(&Vec::new()))).take(512) {
        let mut disk = Disk::default();
        disk.file(0, object);
        disk.0.extend(noise(seed, (4 << 20) - disk.0.len()));
        out.write_all(&disk.0).unwrap();
    }
    let (ours, peer) = ("fmtx list --carve large --key-file key", "dd if=large of=/dev/null bs=1M");
    let has_all = |names: &str| names.lines().count() == OBJECTS;
    let scan = Race { name: "2 GiB with 300 objects: list --carve", ours, peer, target: 2.0 };
    track.race(scan, || has_all(&String::from_utf8_lossy(&track.read("stdout"))));
    track.within("the same", 32, "$FMTX list --carve large --key-file key", has_all);

    for (name, format, fill) in FILE_SYSTEMS {
        let name = format!("{name} after a quick format");
        if !make_disk(track, &name, "128M", &format!("{format} && {fill} && sleep 1 && {format}")) {
            continue;
        }
        track.time("$FMTX extract --carve disk --key-file key -C out; true");
        let is_back = |(name, content): &&(String, Vec<u8>)| {
            std::fs::read(track.path("out").join(name)).is_ok_and(|bytes| bytes == *content)
        };
        let back = files.iter().filter(is_back).count();
        let verdict = verdict(back * 100 >= OBJECTS * 99);
        println!("| {name} | {back} of {OBJECTS} | | | 99% | {verdict} |");
    }
}
