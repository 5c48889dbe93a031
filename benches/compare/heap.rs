//! Packages inside packages, and in a bucket.

use std::time::Duration;

use crate::race::{Race, Track, verdict};
use crate::support::atbak::{self, Form, Row};
use crate::support::bucket::{Bucket, Conduct, Setup};
use crate::support::zip::Zip;
use crate::support::{kiss, noise, write};
use crate::text::source_text;

const FILES_PER_ZIP: usize = 20;
const FILE_BYTES: usize = 16 << 10;

/// `NAME.tgz`, with `count` zips that each hold an archive of texts. They lie in another order than their names.
fn write_heap(track: &Track, name: &str, count: usize, text: &[u8]) {
    let mut random = fastrand::Rng::with_seed(1);
    let mut names = Vec::new();
    for number in 0..count {
        let mut file =
            |number: usize| (format!("f{number}"), &text[random.usize(..text.len() - FILE_BYTES)..][..FILE_BYTES]);
        let archive = kiss::archive(&(0..FILES_PER_ZIP).map(&mut file).collect::<Vec<_>>());
        names.push(format!("{name}/{number}.zip"));
        write(track.path(&names[number]), Zip::default().deflated("a.kiss", &archive).bytes());
    }
    random.shuffle(&mut names);
    write(track.path("names"), names.join("\n"));
    track.prepare(&format!("tar czf {name}.tgz -T names"));
}

pub fn races(track: &Track) {
    let text = source_text(16 << 20);
    write_heap(track, "small", 80, &text);
    write_heap(track, "large", 800, &text);
    let is_extracted = || {
        let folders = (0..800).map(|number| track.path(format!("out/large/{number}.zip/a.kiss")));
        folders.map(|folder| folder.read_dir().unwrap().count()).all(|count| count == FILES_PER_ZIP)
    };
    let ours = "fmtx extract -r large.tgz -C out";
    let peer = "fmtx extract -r small.tgz -C out";
    track.race(Race { name: "a tarball of 800 zips: extract -r", ours, peer, target: 12.0 }, is_extracted);
    track.race(Race { name: "against verify -r", ours, peer: "fmtx verify -r large.tgz", target: 2.5 }, is_extracted);
    in_a_bucket(track);
}

fn in_a_bucket(track: &Track) {
    let files: Vec<_> = (0..2000).map(|number| (format!("f{number}"), noise(number, 43 * number as usize))).collect();
    let store = track.path("store");
    let rows: Vec<_> = files
        .iter()
        .map(|(name, content)| Row::stored(&store, 0, &format!("/{name}"), content, Form::ENCRYPTED))
        .collect();
    write(store.join(atbak::HISTORY), atbak::json_history(&[&rows]));
    std::fs::create_dir(track.path("bucket")).unwrap();
    track.prepare("tar cf bucket/store.tar store");
    track.prepare("zip -qr1 bucket/store.zip store");
    let bucket = Bucket::serve(track.path("bucket"), Setup { page: 1000, delay: Duration::ZERO }, |_| Conduct::Answer);
    for name in ["store.tar", "store.zip"] {
        let Ok(status) = track.path("bucket").join(name).metadata() else { continue };
        for (temporary, how) in [(".", "with"), ("absent", "without")] {
            let fmtx = format!("true; env -i TMPDIR={temporary} {} $FMTX", bucket.variables());
            track.time(&format!("{fmtx} extract s3://b/{name} --key-file key -C out"));
            assert!(track.has_in_out(&files));
            let gets = bucket.requests().into_iter().filter(|request| request.method == "GET");
            let times = gets.map(|request| request.bytes).sum::<u64>() as f64 / status.len() as f64;
            println!(
                "| {name} in a bucket, {how} TMPDIR: times fetched | {times:.2} | | | 2.2 | {} |",
                verdict(times <= 2.2)
            );
        }
    }
}
