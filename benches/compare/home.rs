//! A home folder of 1 GiB: photographs, a video and texts.

use fastrand::Rng;

use crate::race::{Files, Race, Track};
use crate::support::atbak::{self, Form, Row};
use crate::support::ebakup::Storage;
use crate::support::{noise, write};
use crate::text::source_text;

const FOLDERS: [&str; 3] = ["Documents", "Pictures", "Videos"];
const TOTAL: usize = 1 << 30;

pub fn races(track: &Track) {
    let files = files();
    write_stores(track, &files);
    let is_extracted = || track.has_in_out(&files);
    let is_verified = || String::from_utf8_lossy(&track.read("stdout")).contains(" 0 damaged, 0 without");
    let openssl = &openssl_on_every_core(track, &files);
    for store in ["atbu", "ebakup"] {
        let name = &format!("a home folder in {store}: extract");
        let ours = &format!("fmtx extract {store} --key-file key -C out");
        track.race(Race { name, ours, peer: "cp -a tree out", target: 1.0 }, is_extracted);
        let ours = &format!("fmtx verify {store} --key-file key");
        track.race(Race { name: "verify", ours, peer: openssl, target: 1.2 }, is_verified);
    }

    let restic = "restic -q --no-cache -r restic -p key";
    let borg = "env -C out BORG_BASE_DIR=../borg-home BORG_PASSPHRASE=dummy borg";
    // For each program: how to back up, to restore and to verify.
    let peers = [
        (
            "restic",
            [
                format!("{restic} init; {restic} backup tree"),
                format!("{restic} restore latest --target out"),
                format!("{restic} check --read-data"),
            ],
        ),
        (
            "borg",
            [
                format!("{borg} init -e repokey ../borg; {borg} create ../borg::home $PWD/tree"),
                format!("{borg} extract ../borg::home"),
                format!("{borg} check --verify-data ../borg"),
            ],
        ),
    ];
    for (program, [back_up, restore, verify]) in &peers {
        if !track.succeeds(&format!("command -v {program}")) {
            println!("| against {program} | skipped: it is not installed | | | | |");
            continue;
        }
        track.time(back_up);
        let name = &format!("in atbu, against {program}: extract");
        let ours = "fmtx extract atbu --key-file key -C out";
        track.race(Race { name, ours, peer: restore, target: 1.0 }, is_extracted);
        let ours = "fmtx verify atbu --key-file key";
        track.race(Race { name: "verify", ours, peer: verify, target: 1.0 }, is_verified);
    }
}

/// 2,000 texts of up to 32 KiB, 200 photographs of 2 to 5 MiB, and a video that makes up the rest.
fn files() -> Files {
    let text = source_text(16 << 20);
    let mut random = Rng::with_seed(1);
    let mut files = Files::new();
    for number in 0..2000 {
        let start = random.usize(..text.len() - (32 << 10));
        files.push((format!("Documents/{number}.txt"), text[start..][..random.usize(..32 << 10)].into()));
    }
    for number in 0..200 {
        files.push((format!("Pictures/IMG_{number}.jpg"), noise(number, random.usize(2 << 20..5 << 20))));
    }
    let rest = TOTAL - files.iter().map(|(_, content)| content.len()).sum::<usize>();
    files.push(("Videos/holiday.mp4".into(), noise(200, rest)));
    files
}

/// Writes the files into `tree`, into the encrypted store `atbu`, and into the storage `ebakup`.
fn write_stores(track: &Track, files: &Files) {
    let mut storage = Storage::new(track.path("ebakup"));
    let mut rows = Vec::new();
    for (id, folder) in (8..).zip(FOLDERS) {
        storage.folder(id, 0, folder);
        for (path, content) in files {
            let Some(name) = path.strip_prefix(&format!("{folder}/")) else { continue };
            // ATBU does not compress photographs and videos.
            let form = Form { gzipped: name.ends_with(".txt"), ..Form::ENCRYPTED };
            rows.push(Row::stored(&track.path("atbu"), 0, &format!("/{path}"), content, form));
            storage.file(id, name, content);
            write(track.path("tree").join(path), content);
        }
    }
    storage.finish();
    atbak::sqlite_history(&track.path("atbu").join(atbak::HISTORY), &[&rows]);
}

/// A line that hashes the tree with one openssl for each core. Each gets an equal share of the bytes.
fn openssl_on_every_core(track: &Track, files: &Files) -> String {
    let mut shares = vec![(0, String::new()); std::thread::available_parallelism().unwrap().get()];
    for (path, content) in files.iter().rev() {
        let (bytes, list) = shares.iter_mut().min_by_key(|(bytes, _)| *bytes).unwrap();
        *bytes += content.len();
        *list += &format!("tree/{path}\n");
    }
    let mut line = String::new();
    for (number, (_, list)) in shares.iter().enumerate() {
        write(track.path(format!("share{number}")), list);
        line += &format!("openssl dgst -sha256 $(cat share{number}) & ");
    }
    line + "wait;"
}
