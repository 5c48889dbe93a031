//! Measures what comes back of gzipped objects with a zeroed sector or a flipped bit. `docs/formats/atbak.md` gives the figures.
//!
//! `cargo test --release --test salvage -- --nocapture` prints them. `FMTX_TRIALS=N` makes more trials of each kind.

#[path = "support/mod.rs"]
mod support;

use std::sync::Arc;

use fastrand::Rng;
use fmtx::archive::Integrity;
use fmtx::diagnostics::Muted;
use fmtx::diagnostics::Result;
use fmtx::formats::atbak::Atbak;
use fmtx::formats::{Format, KeyFile, Options, Secrets};
use fmtx::source::Source;
use support::contents::{gzipped_object, log, program, prose};
use zeroize::Zeroizing;

type Maker = fn(u64, usize) -> Vec<u8>;

const KINDS: [(&str, Maker); 3] = [("Prose", prose), ("A log", log), ("A program", program)];
const SIZE: usize = 1 << 20;
/// Each file serves this many trials, since making one takes longer than a trial.
const TRIALS_A_FILE: u64 = 10;
/// The first sector has the preamble, without which a lone object cannot be opened.
const SECTOR: usize = 512;

struct KnownKey;

impl Secrets for KnownKey {
    fn key_files(&self) -> Result<Vec<KeyFile>> {
        Ok(vec![KeyFile { name: "key".into(), bytes: support::atbak::KEY.to_vec().into() }])
    }

    fn password(&self, _: &str) -> Result<Zeroizing<Vec<u8>>> {
        unreachable!("the key is not protected")
    }
}

fn read(object: Vec<u8>) -> (Vec<u8>, Integrity) {
    let options = Arc::new(Options { secrets: Some(Arc::new(KnownKey)), ..Options::default() });
    let listing = Atbak.open(&Source::from(object).into(), &options).unwrap().list(0).unwrap().entries;
    let (out, delivery) = listing.item(0).read(&Muted(None), || Ok(Vec::new())).unwrap();
    (out, delivery.copied.integrity)
}

/// Hands `trial` a content, its object and a generator, for each trial. Gives their number.
fn each_trial(
    make: Maker,
    is_encrypted: impl Fn(u64) -> bool,
    mut trial: impl FnMut(&[u8], Vec<u8>, &mut Rng),
) -> usize {
    let trials = std::env::var("FMTX_TRIALS").map_or(2 * TRIALS_A_FILE, |count| count.parse().unwrap());
    for seed in 0..trials / TRIALS_A_FILE {
        let content = make(seed, SIZE);
        let object = gzipped_object(&content, is_encrypted(seed));
        let mut random = Rng::with_seed(seed);
        for _ in 0..TRIALS_A_FILE {
            trial(&content, object.clone(), &mut random);
        }
    }
    (trials / TRIALS_A_FILE * TRIALS_A_FILE) as usize
}

fn percent(part: usize, whole: usize) -> f64 {
    100.0 * part as f64 / whole as f64
}

#[test]
fn most_of_a_file_comes_back_past_a_hole_and_no_wrong_byte_is_called_known() {
    for ((kind, make), hole) in KINDS.into_iter().flat_map(|kind| [(kind, 512), (kind, 4096)]) {
        let mut right = 0;
        let mut vouched = 0;
        let mut wrong = 0;
        let trials = each_trial(
            make,
            |seed| seed % 2 == 0,
            |content, mut object, random| {
                let start = random.usize(SECTOR..object.len() - hole) / hole * hole;
                object[start.max(SECTOR)..][..hole].fill(0);
                let (kept, integrity) = read(object);
                let ranges = &integrity.finding().unwrap().ranges;
                assert!(
                    kept.len() == content.len() && integrity.is_damaged() && !ranges.is_empty(),
                    "{kind} {start}: {integrity:?}"
                );
                let mut is_vouched = vec![true; content.len()];
                for &[start, end] in ranges {
                    is_vouched[start as usize..end as usize].fill(false);
                }
                for ((kept, wanted), is_vouched) in kept.iter().zip(content).zip(is_vouched) {
                    right += usize::from(kept == wanted);
                    vouched += usize::from(is_vouched);
                    // Nothing is guessed, so even inside a range a byte is right, or else a zero.
                    wrong += usize::from(kept != wanted && (is_vouched || *kept != 0));
                }
            },
        );
        let [right, vouched] = [right, vouched].map(|bytes| percent(bytes, trials * SIZE));
        println!(
            "{kind}, a hole of {hole}: {right:.1}% right, {vouched:.1}% outside the ranges, {wrong} wrong in {trials} trials"
        );
        assert!(wrong == 0 && right >= 60.0, "{kind} {hole}");
    }
}

#[test]
fn nearly_every_flipped_bit_is_mended() {
    for ((kind, make), is_encrypted) in KINDS.into_iter().flat_map(|kind| [(kind, true), (kind, false)]) {
        let mut mended = 0;
        let trials = each_trial(
            make,
            |_| is_encrypted,
            |content, mut object, random| {
                let at = random.usize(SECTOR..object.len());
                object[at] ^= 1 << random.u8(..8);
                let (kept, integrity) = read(object);
                assert!(integrity.is_damaged() || kept == content, "{kind} {at}");
                mended += usize::from(!integrity.is_damaged());
            },
        );
        println!("{kind}, {}: {mended} of {trials} bits mended", if is_encrypted { "encrypted" } else { "plain" });
        assert!(percent(mended, trials) >= 90.0, "{kind} {is_encrypted}");
    }
}
