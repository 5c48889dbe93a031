//! Mending a flipped bit, and reading past a hole.

use std::io::Read;

use sha2::Digest;

use crate::race::{Files, Race, Track};
use crate::support::atbak::{Form, preamble, seal};
use crate::support::contents::{gzipped_object, prose};
use crate::support::ebakup::{Storage, content_path};
use crate::support::{gzip, noise, write};

fn on_two_cores(track: &Track) {
    let mut storage = Storage::new(track.path("worn"));
    let files: Files =
        (0..100).map(|number| (number.to_string(), noise(number, 4000 + 40 * number as usize))).collect();
    for (number, (name, content)) in files.iter().enumerate() {
        storage.file(0, name, content);
        let mut flipped = content.clone();
        flipped[number * 7919 % content.len()] ^= 8;
        write(content_path(&track.path("worn"), content), flipped);
    }
    storage.finish();
    let (ours, peer) = ("$FMTX extract worn -j 2 -C out; true", "$FMTX extract worn -j 1 -C out; true");
    track.race(Race { name: "One bit in each of 100 files: two threads", ours, peer, target: 0.6 }, || {
        track.has_in_out(&files)
    });
}

pub fn races(track: &Track) {
    on_two_cores(track);
    let text = prose(1, 10_000_000);
    let mut object = gzipped_object(&text, true);
    // Near the end, where finding it takes longest.
    let at = object.len() / 20 * 19;
    object[at] ^= 4;
    write(track.path("flipped"), object);
    let line = "$FMTX extract flipped --key-file key -C out; echo $?";
    let is_mended = |code: &str| code == "1\n" && track.read("out/f") == text;
    track.in_time("One bit in 10 MB of encrypted, gzipped text: extract", 2.0, line, is_mended);

    let gibibyte =
        || (0..108).fold(Box::new(&[][..]) as Box<dyn Read>, |all, _| Box::new(all.chain(&text[..]))).take(1 << 30);
    let mut digest = sha2::Sha256::new();
    for start in (0..1 << 30).step_by(text.len()) {
        digest.update(&text[..text.len().min((1 << 30) - start)]);
    }
    let form = Form { gzipped: true, ..Form::ENCRYPTED };
    let mut object = seal(&preamble("f", digest.finalize().into(), 1 << 30, true), &gzip(gibibyte()), form);
    object[1 << 20..][..512].fill(0);
    write(track.path("holed"), object);
    let line = "$FMTX verify holed --key-file key 2>&1; true";
    track.within("1 GiB, encrypted and gzipped, past a hole: verify", 128, line, |said| {
        said.contains("sectors of zeros")
    });
}
