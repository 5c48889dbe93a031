//! Mending a flipped bit, and reading past a hole.

use std::io::Read;

use sha2::Digest;

use crate::race::Track;
use crate::support::atbak::{Form, preamble, seal};
use crate::support::contents::{gzipped_object, prose};
use crate::support::{gzip, write};

pub fn races(track: &Track) {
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
