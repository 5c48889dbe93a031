//! Made-up files that compress as prose, logs and programs do, and objects of them as ATBU packs those.

use std::io::Read;

use fastrand::Rng;

use super::atbak::{Form, preamble, seal};
use super::sha256;

/// One of `count` things, the first ones far more often, as words are.
fn zipf(random: &mut Rng, count: usize) -> usize {
    (count as f64).powf(random.f64()) as usize - 1
}

fn words(random: &mut Rng, count: usize) -> Vec<String> {
    const LETTERS: &[u8] = b"etaoinshrdlcumwfgypbvkjxqz";
    let mut word = |rank: usize| {
        let length = 1 + (rank + 1).ilog2() as usize / 2 + random.usize(..4);
        (0..length).map(|_| char::from(LETTERS[zipf(random, LETTERS.len())])).collect()
    };
    (0..count).map(&mut word).collect()
}

fn filled(length: usize, mut more: impl FnMut() -> Vec<u8>) -> Vec<u8> {
    std::iter::repeat_with(&mut more).flatten().take(length).collect()
}

pub fn prose(seed: u64, length: usize) -> Vec<u8> {
    let mut random = Rng::with_seed(seed);
    let words = words(&mut random, 8000);
    filled(length, || {
        let sentence: Vec<_> =
            (0..random.usize(4..25)).map(|_| words[zipf(&mut random, words.len())].as_str()).collect();
        format!("{}.{}", sentence.join(" "), if random.u8(..6) == 0 { "\n\n" } else { " " }).into()
    })
}

pub fn log(seed: u64, length: usize) -> Vec<u8> {
    let mut random = Rng::with_seed(seed);
    let words = words(&mut random, 300);
    let mut time = 0;
    filled(length, || {
        time += random.u64(..900);
        let clock =
            format!("{:02}:{:02}:{:02}.{:03}", time / 3_600_000, time / 60_000 % 60, time / 1000 % 60, time % 1000);
        let [folder, page] = [20, 300].map(|count| &words[zipf(&mut random, count)]);
        let status = [200, 304, 404, 500][zipf(&mut random, 5)];
        format!(
            "2024-02-29 {clock} 10.0.0.{} GET /{folder}/{page} {status} {}\n",
            zipf(&mut random, 250),
            random.u16(..)
        )
        .into()
    })
}

/// Common runs of instructions with random operands, and zeros between the functions.
pub fn program(seed: u64, length: usize) -> Vec<u8> {
    let mut random = Rng::with_seed(seed);
    let idioms: Vec<Vec<u8>> =
        (0..3000).map(|_| (0..random.usize(2..12)).map(|_| (zipf(&mut random, 256) * 37) as u8).collect()).collect();
    filled(length, || {
        let mut bytes = idioms[zipf(&mut random, idioms.len())].clone();
        match random.u8(..40) {
            0 => bytes.resize(bytes.len() + random.usize(..16), 0),
            1..10 => bytes.extend(random.u32(..1 << 18).to_le_bytes()),
            10..20 => bytes.push(random.u8(..32) * 8),
            _ => {}
        }
        bytes
    })
}

/// At level 9, as Python's gzip module packs.
pub fn best_gzip(content: &[u8]) -> Vec<u8> {
    let mut packed = Vec::new();
    flate2::read::GzEncoder::new(content, flate2::Compression::best()).read_to_end(&mut packed).unwrap();
    packed
}

/// A gzipped object of the file `f`.
pub fn gzipped_object(content: &[u8], encrypted: bool) -> Vec<u8> {
    let form = Form { gzipped: true, encrypted, ..Form::default() };
    seal(&preamble("f", sha256(content), content.len() as u64, true), &best_gzip(content), form)
}
