//! Writers of the formats, independent of the product's readers, for the tests and the benchmark.

#![allow(dead_code, reason = "each user needs a part of it")]

pub mod atbak;
pub mod bucket;
pub mod contents;
pub mod disk;
pub mod ebakup;
pub mod kiss;
pub mod qdos;
pub mod qlmedia;
pub mod sweep;
pub mod tables;
pub mod tracks;
pub mod zip;

use std::io::Read;
use std::path::Path;

pub fn write(path: impl AsRef<Path>, bytes: impl AsRef<[u8]>) {
    std::fs::create_dir_all(path.as_ref().parent().unwrap()).unwrap();
    std::fs::write(path, bytes).unwrap();
}

pub fn noise(seed: u64, length: usize) -> Vec<u8> {
    let mut bytes = vec![0; length];
    fastrand::Rng::with_seed(seed).fill(&mut bytes);
    bytes
}

pub fn sha256(bytes: &[u8]) -> [u8; 32] {
    ring::digest::digest(&ring::digest::SHA256, bytes).as_ref().try_into().unwrap()
}

pub fn gzip(bytes: impl Read) -> Vec<u8> {
    let mut packed = Vec::new();
    flate2::read::GzEncoder::new(bytes, flate2::Compression::new(6)).read_to_end(&mut packed).unwrap();
    packed
}
