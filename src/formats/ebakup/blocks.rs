//! The framing of all three kinds of file: equal blocks, each ending in its own digest.

use std::borrow::Cow;
use std::cmp::Reverse;
use std::ops::Range;
use std::sync::Arc;

use super::settings::{Settings, USUAL_BLOCK};
use crate::archive::{Algorithm, about_flipped_bit};
use crate::budget::Budget;
use crate::diagnostics::{Code, Effect, Error, ErrorKind, Escaped, Finding, Hint, Result};
use crate::salvage::{Encoded, Pool, Work, mend_uncompressed};
use crate::source::{Cause, Source, Splice, used_length};

pub const TRY_AN_EARLIER: Hint = Hint::run("extract", "also gives the lost entries that an earlier --snapshot has");

const MAX_BLOCK: u64 = 16 << 20;
const USUAL_SIZES: [u64; 9] = [USUAL_BLOCK, 512, 1024, 2048, 8192, 16384, 32768, 65536, 256];
/// With block 0 gone, a framing is tried on this many blocks after it, some of which may be gone too.
const BLOCKS_TRIED: u64 = 8;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Framing {
    pub size: u64,
    pub algorithm: Algorithm,
}

impl Framing {
    pub fn span(self, block: u64) -> Range<u64> {
        block.saturating_mul(self.size)..block.saturating_add(1).saturating_mul(self.size)
    }

    /// Reads and checks a block, and returns it without its digest, or else what is wrong with it.
    pub fn read(self, source: &Source, block: u64) -> Result<Cow<'_, [u8]>> {
        let bytes = source.read(self.span(block))?;
        let length = bytes.len().saturating_sub(self.algorithm.width());
        match bytes.split_at_checked(length) {
            _ if (bytes.len() as u64) < self.size => Err(Error::truncated("it is truncated")),
            Some((data, digest)) if self.algorithm.matches(data, digest) => Ok(match bytes {
                Cow::Borrowed(bytes) => bytes.get(..length).unwrap_or_default().into(),
                Cow::Owned(mut bytes) => {
                    bytes.truncate(length);
                    bytes.into()
                }
            }),
            _ => Err(Error::corrupt("it fails its checksum").with_code(Code::ChecksumMismatch)),
        }
    }

    /// Returns a block without its digest, if flipping one bit of either makes them agree.
    fn mend(self, source: &Source, block: u64, work: &mut Work) -> Option<Vec<u8>> {
        /// The search skips the block's zero padding, but for this many bytes: an entry may end in zeros, and a flip
        /// may have cleared its last byte.
        const ZEROS_AT_END: usize = 32;
        let mut data = source.read(self.span(block)).ok().filter(|bytes| bytes.len() as u64 == self.size)?.into_owned();
        let stated = data.split_off(data.len().checked_sub(self.algorithm.width())?);
        let mut hasher = self.algorithm.hasher();
        hasher.update(&data);
        if hasher.finalize_reset().iter().zip(&stated).map(|(one, other)| (one ^ other).count_ones()).sum::<u32>() == 1
        {
            return Some(data);
        }
        if used_length(&stated) == 0 {
            return None;
        }
        let suspect = 0..data.len().min(used_length(&data) + ZEROS_AT_END) as u64;
        let encoded = Encoded::plain(&data.clone().into());
        mend_uncompressed(&encoded, data.len() as u64, suspect, &*hasher, &|digest| digest == stated, work)?
            .apply(&mut data, 0);
        Some(data)
    }

    fn about_mended(self, block: u64) -> Finding {
        self.locate(block..block + 1, about_flipped_bit())
    }

    /// Names the `blocks` that a finding is about.
    fn locate(self, Range { start, end }: Range<u64>, finding: Finding) -> Finding {
        let part = if end - start > 1 { format!("blocks {start} to {}", end - 1) } else { format!("block {start}") };
        finding.in_part(part).near(self.span(start).start)
    }
}

/// The block size in the settings. Storages from before 2015-07-24 state neither that nor the digest.
pub fn stated_size(settings: &Settings) -> Option<u64> {
    let Some(digits) = settings.get("edb-blocksize") else { return Some(USUAL_BLOCK) };
    let digits = std::str::from_utf8(digits).ok()?;
    (!digits.is_empty() && digits.bytes().all(|byte| byte.is_ascii_digit())).then(|| digits.parse().unwrap_or(u64::MAX))
}

/// The settings and their framing, if block 0 is sound.
pub fn sound_settings(source: &Source) -> Option<(Settings, Framing)> {
    let peeked = Settings::peek(source);
    let size = stated_size(&peeked).filter(|&size| size <= MAX_BLOCK)?;
    let digest = peeked.get("edb-blocksum").unwrap_or(b"sha256");
    let mut framings = Algorithm::named(digest).map(|algorithm| Framing { size, algorithm });
    framings.find_map(|framing| Some((Settings::parse(&framing.read(source, 0).ok()?), framing)))
}

/// Guesses the framing when block 0 is damaged. It tries the size that block 0 still states, the usual sizes, and those
/// that divide the file evenly.
pub fn guess_framing(source: &Source) -> Option<Framing> {
    let stated = stated_size(&Settings::peek(source));
    let divisors = (128..=USUAL_BLOCK * 4).filter(|&size| source.len().is_multiple_of(size));
    let sizes = stated.into_iter().chain(USUAL_SIZES).chain(divisors).filter(|&size| size <= MAX_BLOCK);
    let mut framings = sizes.flat_map(|size| Algorithm::ALL.map(|algorithm| Framing { size, algorithm }));
    framings.find(|framing| {
        let last = (source.len() / framing.size.max(1)).saturating_sub(1);
        (1..=BLOCKS_TRIED.min(last)).chain([last]).any(|block| framing.read(source, block).is_ok())
    })
}

/// A file with a hole for each block that fails its checksum. One without any sound block may be a content, and stays as it is.
pub fn with_bad_blocks_as_holes(file: &Source) -> Source {
    let Some(framing) = sound_settings(file).map(|(_, framing)| framing).or_else(|| guess_framing(file)) else {
        return file.clone();
    };
    let mut splice = Splice::default();
    for block in 0..file.len().div_ceil(framing.size.max(1)) {
        let Range { start, end } = framing.span(block);
        splice.push(start..end.min(file.len()), framing.read(file, block).err().map(|_| Cause::FailedChecksum));
    }
    splice.over(file)
}

pub struct Blocks {
    source: Source,
    /// Other copies of the same file, for the blocks that this one lacks.
    others: Vec<Source>,
    pub framing: Framing,
    /// The settings in block 0. `None` if that block is damaged.
    pub settings: Option<Settings>,
    is_block_0_mended: bool,
    budget: Arc<Budget>,
}

impl Blocks {
    pub fn open(source: &Source, budget: &Arc<Budget>) -> Result<Self> {
        let blocks = |framing, settings| Self {
            source: source.clone(),
            others: Vec::new(),
            framing,
            settings,
            is_block_0_mended: false,
            budget: budget.clone(),
        };
        if let Some((settings, framing)) = sound_settings(source) {
            return Ok(blocks(framing, Some(settings)));
        }
        if let Some(framing) = guess_framing(source) {
            return Ok(match Work::for_file(0, Pool::Records, budget).search(|work| framing.mend(source, 0, work)) {
                Some(data) => Self { is_block_0_mended: true, ..blocks(framing, Some(Settings::parse(&data))) },
                _ => blocks(framing, None),
            });
        }
        if let Err(mut error) = source.read(0..USUAL_BLOCK) {
            // With holes the file is damaged, and not just out of reach.
            if !source.known_holes().is_empty() {
                error.kind = ErrorKind::Corrupt;
            }
            return Err(error);
        }
        let peeked = Settings::peek(source);
        Err(match (stated_size(&peeked), peeked.get("edb-blocksum")) {
            (Some(size), _) if size > MAX_BLOCK => {
                Error::limit(format!("its block size of {size} is past the limit of 16 MiB"))
            }
            (Some(size), _) if size > source.len() => {
                Error::truncated(format!("it is truncated at byte {}, in block 0", source.len()))
            }
            (_, Some(name)) if Algorithm::named(name).next().is_none() => {
                Error::unsupported(format!("its blocks use the unknown digest '{}'", Escaped(name)))
            }
            _ => Error::corrupt("block 0 is damaged, and no later block passes its checksum"),
        })
    }

    /// Picks, among copies of one file, the one with the most sound blocks, and gives its index. The first wins a tie.
    pub fn best_of(copies: Vec<Self>) -> Option<(usize, Self)> {
        let mut ranked: Vec<_> = copies.into_iter().enumerate().collect();
        if ranked.len() > 1 {
            ranked.sort_by_cached_key(|(_, copy)| Reverse(copy.count_sound()));
        }
        let mut ranked = ranked.into_iter();
        let (place, mut best) = ranked.next()?;
        best.others =
            ranked.filter(|(_, other)| other.framing == best.framing).map(|(_, other)| other.source).collect();
        Some((place, best))
    }

    fn count_sound(&self) -> usize {
        (0..self.count()).filter(|&block| self.framing.read(&self.source, block).is_ok()).count()
    }

    /// The number of blocks in the longest copy, which shows a cut even between two blocks.
    pub fn count(&self) -> u64 {
        self.others.iter().map(Source::len).fold(self.source.len(), u64::max).div_ceil(self.framing.size.max(1))
    }

    /// A block from this file or another copy of it, or else mended.
    fn read(&self, block: u64, work: &mut Work, findings: &mut Vec<Finding>) -> Result<Cow<'_, [u8]>> {
        self.framing.read(&self.source, block).or_else(|fault| {
            if let Some(data) = self.others.iter().find_map(|other| self.framing.read(other, block).ok()) {
                let finding = fault.into_finding(Effect::Repaired).and("repaired from another copy of the file");
                findings.push(self.framing.locate(block..block + 1, finding));
                return Ok(data);
            }
            let data = work.search(|work| self.framing.mend(&self.source, block, work)).ok_or(fault)?;
            findings.push(self.framing.about_mended(block));
            Ok(data.into())
        })
    }

    /// Calls `visit` with each good block after block 0, and its offset. Returns the findings about the blocks and
    /// those of `visit`.
    pub fn each(&self, mut visit: impl FnMut(u64, &[u8]) -> Option<Finding>) -> Vec<Finding> {
        let mut findings = match &self.settings {
            Some(settings) => {
                settings.warnings().chain(self.is_block_0_mended.then(|| self.framing.about_mended(0))).collect()
            }
            None => {
                let finding =
                    Finding::repaired(Code::ChecksumMismatch, "its settings are damaged; no entry depends on them");
                vec![self.framing.locate(0..1, finding)]
            }
        };
        let mut bad_runs: Vec<(Range<u64>, Error)> = Vec::new();
        let mut work = Work::for_file(0, Pool::Records, &self.budget);
        for block in 1..self.count() {
            match (self.read(block, &mut work, &mut findings), bad_runs.last_mut()) {
                (Ok(data), _) => findings.extend(visit(self.framing.span(block).start, &data)),
                (Err(fault), Some((run, same))) if run.end == block && fault.code == same.code => run.end += 1,
                (Err(fault), _) => bad_runs.push((block..block + 1, fault)),
            }
        }
        findings.extend(bad_runs.into_iter().map(|(run, fault)| {
            let finding = fault.into_finding(Effect::Incomplete).and("its entries are lost");
            self.framing.locate(run, finding).hint(TRY_AN_EARLIER)
        }));
        findings
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn sealed(algorithm: Algorithm, size: usize, blocks: &[&[u8]]) -> Vec<u8> {
        let settings = format!("ebakup backup data\nedb-blocksize:{size}\nedb-blocksum:{}\n", algorithm.name());
        let seal = |data: &[u8]| {
            let mut block = vec![0; size];
            let mut hasher = algorithm.hasher();
            block[..data.len()].copy_from_slice(data);
            let (data, digest) = block.split_at_mut(size - algorithm.width());
            hasher.update(data);
            hasher.finalize_into_reset(digest).unwrap();
            block
        };
        [settings.as_bytes()].iter().chain(blocks).flat_map(|data| seal(data)).collect()
    }

    #[test]
    fn a_file_that_states_no_framing_has_the_usual_one() {
        let mut block = b"ebakup backup data\nstart:2015-07-01T00:00:00\n".to_vec();
        block.resize(4064, 0);
        block.extend(<sha2::Sha256 as sha2::Digest>::digest(&block));
        assert_eq!(sound_settings(&block.into()).unwrap().1, Framing { size: 4096, algorithm: Algorithm::Sha256 });
    }

    #[test]
    fn every_digest_frames_a_file_with_or_without_block_0() {
        for algorithm in Algorithm::ALL {
            let mut bytes = sealed(algorithm, 1000, &[b"one", b"two"]);
            let framing = Framing { size: 1000, algorithm };
            assert_eq!(sound_settings(&bytes.clone().into()).unwrap().1, framing);
            bytes[..1000].fill(0);
            assert_eq!(guess_framing(&bytes.into()), Some(framing));
        }
    }
}
