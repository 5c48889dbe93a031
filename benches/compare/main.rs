//! Races the release binary against the general tools. `docs/performance.md` has the method and the results.
//!
//! `cargo bench` runs all; `cargo bench -- kiss qdos` only those groups. `FMTX_BENCH_DIR` replaces `/dev/shm`.

mod backups;
mod cloud;
mod copies;
mod disks;
mod heap;
mod histories;
mod home;
mod inside;
mod mend;
mod pieces;
mod race;
#[path = "../../tests/support/mod.rs"]
mod support;
mod text;

use std::io::Read;

use fastrand::Rng;
use race::{Files, Race, Track};
use sha2::Digest;
use support::atbak::{self, Form};
use support::{gzip, kiss, noise, qdos, sha256, write};
use text::source_text;

type Group = fn(&Track);

fn main() {
    let filters: Vec<_> = std::env::args().skip(1).filter(|argument| !argument.starts_with('-')).collect();
    let place = std::env::var("FMTX_BENCH_DIR").unwrap_or("/dev/shm".into());
    println!("| Work | fmtx | Peer | Ratio | Target | |\n|---|---|---|---|---|---|");
    let groups: [(&str, Group); _] = [
        ("kiss", kiss),
        ("scale", scale),
        ("plain", plain_object),
        ("gzip", gzipped_object),
        ("home", home::races),
        ("ebakup", backups::one_day),
        ("copies", copies::races),
        ("daily", backups::daily),
        ("disk", backups::to_a_disk),
        ("cold", backups::cold),
        ("year", backups::a_year),
        ("mount", backups::mounted),
        ("turns", backups::snapshots_in_turn),
        ("qdos", qdos),
        ("history", histories::sqlite),
        ("json", histories::json),
        ("inside", inside::races),
        ("heap", heap::races),
        ("images", disks::images),
        ("carve", disks::races),
        ("pieces", pieces::races),
        ("mend", mend::races),
        ("cloud", cloud::races),
        ("media", inside::hard_disk),
    ];
    for (name, group) in groups {
        let folder = tempfile::tempdir_in(&place).unwrap();
        let track = Track { folder: folder.path().into(), filters: filters.clone(), before_each: None };
        write(track.path("key"), hex::encode(atbak::KEY));
        if track.wants(name) {
            group(&track);
        }
    }
}

/// `count` files of up to `most` random bytes, 250 to a folder, in the order that `create` packs them.
fn tiles(count: usize, most: usize) -> Files {
    let mut random = Rng::with_seed(1);
    let tile = |number: usize| {
        (
            format!("tiles/{}/{}/{}.png", number / 16_000, number / 250, number),
            noise(number as u64, random.usize(0..=most)),
        )
    };
    let mut files: Files = (0..count).map(tile).collect();
    files.sort_by(|(one, _), (other, _)| one.split('/').cmp(other.split('/')));
    files
}

fn kiss(track: &Track) {
    let files = tiles(64_000, 3688);
    let (archive, (name, content)) = (kiss::archive(&files), &files[40_000]);
    for (name, content) in &files {
        write(track.path(name), content);
    }
    write(track.path("a.kiss"), &archive);
    track.prepare("tar cf a.tar tiles");
    track.prepare("zip -q -0 -r -D a.zip tiles");
    let extract = Race {
        name: "KISS, 64,000 files: extract",
        ours: "fmtx extract a.kiss -C out",
        peer: "tar xf a.tar -C out",
        target: 0.8,
    };
    track.race(extract, || track.has_in_out(&files));
    let names: String = files.iter().map(|(name, _)| format!("{name}\n")).collect();
    track.race(Race { name: "list", ours: "fmtx list a.kiss", peer: "unzip -Z1 a.zip", target: 0.25 }, || {
        track.read("stdout") == names.as_bytes()
    });
    let (ours, peer) = (&format!("fmtx cat a.kiss {name}"), &format!("unzip -p a.zip {name}"));
    track.race(Race { name: "cat one file", ours, peer, target: 0.5 }, || track.read("stdout") == *content);
    let create =
        Race { name: "create", ours: "fmtx create out/b.kiss tiles", peer: "tar cf out/b.tar tiles", target: 0.9 };
    track.race(create, || track.read("out/b.kiss") == archive);
}

fn scale(track: &Track) {
    write(track.path("small.kiss"), kiss::archive(&tiles(64_000, 3688)));
    write(track.path("large.kiss"), kiss::archive(&tiles(640_000, 3688)));
    let is_intact = |said: &str| said.starts_with("640000 intact, 0 damaged");
    let verify = Race {
        name: "KISS verify, 640,000 entries",
        ours: "fmtx verify large.kiss",
        peer: "fmtx verify small.kiss",
        target: 12.0,
    };
    track.race(verify, || is_intact(&String::from_utf8_lossy(&track.read("stdout"))));
    track.within("list of 640,000 entries", 128, "$FMTX list large.kiss", |names| names.lines().count() == 640_000);
    track.within("verify of those from a pipe", 128, "cat large.kiss | TMPDIR=. $FMTX verify -", is_intact);
}

fn plain_object(track: &Track) {
    let content = noise(1, 512 << 20);
    write(track.path("plain"), &content);
    write(track.path("a.atbake"), atbak::object("big", &content, Form::ENCRYPTED));
    let peer = "openssl dgst -sha256 plain";
    let verify =
        Race { name: "atbake, 512 MiB: verify", ours: "fmtx verify a.atbake --key-file key", peer, target: 1.1 };
    track.race(verify, || track.read("stdout").starts_with(b"1 intact"));
    track
        .race(Race { name: "extract", ours: "fmtx extract a.atbake --key-file key -C out", peer, target: 1.4 }, || {
            track.read("out/big") == content
        });
}

fn gzipped_object(track: &Track) {
    let (text, form) = (source_text(128 << 20), Form { gzipped: true, ..Form::ENCRYPTED });
    let packed = gzip(&text[..]);
    write(
        track.path("a.atbake"),
        atbak::seal(&atbak::preamble("text", sha256(&text), text.len() as u64, true), &packed, form),
    );
    write(track.path("a.gz.enc"), atbak::encrypt(packed.clone(), &atbak::KEY));
    let (key, iv) = (hex::encode(atbak::KEY), hex::encode(atbak::IV));
    let peer = &format!(
        "openssl enc -d -aes-256-cbc -K {key} -iv {iv} -in a.gz.enc | pigz -d | tee out/text | openssl dgst -sha256"
    );
    let extract = Race {
        name: "atbake, 128 MiB gzipped: extract",
        ours: "fmtx extract a.atbake --key-file key -C out",
        peer,
        target: 0.5,
    };
    track.race(extract, || track.read("out/text") == text);

    let mut digest = sha2::Sha256::new();
    for _ in 0..8 {
        digest.update(&text);
    }
    let eightfold = gzip((1..8).fold(Box::new(&text[..]) as Box<dyn Read>, |all, _| Box::new(all.chain(&text[..]))));
    write(
        track.path("b.atbake"),
        atbak::seal(&atbak::preamble("text", digest.finalize().into(), 1 << 30, true), &eightfold, form),
    );
    let line = "($FMTX cat b.atbake --key-file key; echo $? >&3) 3> code | wc -c; cat code";
    track.within("cat of 1 GiB, encrypted and gzipped", 128, &format!("{{ {line}; }}"), |said| {
        said == "1073741824\n0\n"
    });
}

fn qdos(track: &Track) {
    let mut database = qdos::Database::new(&["item$", "qty", "supplier$", "price", "note$"], 1);
    let (text, mut random) = (source_text(1 << 20), Rng::with_seed(1));
    let words: Vec<_> = std::str::from_utf8(&text[..1 << 19])
        .unwrap_or_default()
        .split(|letter: char| !letter.is_ascii_alphabetic())
        .filter(|word| word.len() > 2)
        .collect();
    for number in 0..10_000 {
        let note: Vec<_> = (0..random.usize(1..15)).map(|_| words[random.usize(..words.len())]).collect();
        database.insert([qdos::stock_item(number), vec![qdos::text(&note.join(" "))]].concat());
    }
    database.close();
    write(track.path("whole_dbf"), &database.bytes);
    write(track.path("cut_dbf"), &database.bytes[..database.tables[0].start]);
    let has_every_record = || {
        let table = String::from_utf8(track.read("stdout")).unwrap();
        let is_item =
            |line: &str, record: &qdos::Record| line.split(',').any(|cell| qdos::text(cell) == record.values[0]);
        table.lines().count() == 10_001
            && table.lines().skip(1).zip(&database.live).all(|(line, record)| is_item(line, record))
    };
    track.race(
        Race {
            name: "QDOS, 10,000 records: cat",
            ours: "fmtx cat whole_dbf",
            peer: "gzip -1 -c whole_dbf",
            target: 1.0,
        },
        has_every_record,
    );
    track.race(
        Race {
            name: "tables cut off: infer and search",
            ours: "fmtx cat cut_dbf",
            peer: "xz -6 -T1 -c cut_dbf",
            target: 3.0,
        },
        has_every_record,
    );
}
