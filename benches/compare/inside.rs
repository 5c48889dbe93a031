//! Stores in a tar and in a zip, a search of a folder, and a disk image.

use fastrand::Rng;

use crate::race::{Files, Race, Track};
use crate::support::atbak::{self, Form, Row};
use crate::support::qlmedia::{GROUP, HardDisk};
use crate::support::{ebakup, kiss, noise, write};
use crate::text::source_text;

const FOLDERS: u64 = 200;
const FILES_EACH: u64 = 100;

pub fn races(track: &Track) {
    let files = write_stores(track);
    let is_extracted = || track.has_in_out(&files);
    for store in ["ebakup", "atbu"] {
        track.prepare(&format!("tar cf {store}.tar {store}"));
        track.prepare(&format!("zip -qr {store}.zip {store}"));
        let extract = |ending: &str| format!("fmtx extract {store}{ending} --key-file key -C out");
        let name = &format!("{store}, 20,000 files, in a tar: extract");
        track.race(Race { name, ours: &extract(".tar"), peer: &extract(""), target: 1.2 }, is_extracted);
        let peer = &format!("unzip -q {store}.zip -d out");
        track.race(Race { name: "in a zip", ours: &extract(".zip"), peer, target: 0.6 }, is_extracted);
    }
    write(track.path("tree/a"), kiss::archive(&[("f", "")]));
    let peer = "find tree -type f -exec head -qc 512 {} +";
    track.race(Race { name: "20,000 files: detect -r", ours: "fmtx detect -r tree", peer, target: 1.5 }, || {
        track.read("stdout") == b"tree/a: kiss (consistent header slots)\n"
    });
}

pub fn hard_disk(track: &Track) {
    let mut random = Rng::with_seed(1);
    let files: Vec<_> =
        (0..1750).map(|number| (format!("docs_letter{number}_doc"), noise(number, random.usize(..40_000)))).collect();
    write(track.path("a.win"), HardDisk::new(&files, (40 << 20) / GROUP).bytes);
    for (name, content) in &files {
        write(track.path("files").join(name), content);
    }
    track.prepare("zip -qrj a.zip files");
    let list =
        Race { name: "QL hard disk, 40 MB: list", ours: "fmtx list -l a.win", peer: "unzip -l a.zip", target: 1.0 };
    track.race(list, || track.read("stdout").iter().filter(|&&byte| byte == b'\n').count() == files.len());
}

/// The same texts of up to 16 KB in `tree`, `ebakup` and `atbu`.
fn write_stores(track: &Track) -> Files {
    let (text, mut random) = (source_text(16 << 20), Rng::with_seed(1));
    let (mut storage, mut rows, mut files) = (ebakup::Storage::new(track.path("ebakup")), Vec::new(), Vec::new());
    for folder in 8..8 + FOLDERS {
        storage.with(&["unix-access:0755"]).folder(folder, 0, folder.to_string()).with(&["unix-access:0644"]);
        for number in 0..FILES_EACH {
            let (name, start) = (format!("{folder}/{number}"), random.usize(..text.len() - 16_384));
            // A text starts at a line's end, or it might start with a format's magic that the source quotes.
            let start = text[..start].iter().rposition(|&byte| byte == b'\n').unwrap_or(0);
            let content = &text[start..start + random.usize(0..=16_384)];
            storage.file(folder, number.to_string(), content);
            rows.push(Row::stored(&track.path("atbu"), 0, &format!("/{name}"), content, Form::ENCRYPTED));
            write(track.path("tree").join(&name), content);
            files.push((name, content.into()));
        }
    }
    storage.finish();
    atbak::sqlite_history(&track.path("atbu").join(atbak::HISTORY), &[&rows]);
    files
}
