//! What every format's target does with its input: all that the commands do, short of writing to disk.

#[path = "../tests/support/mod.rs"]
pub mod support;

use std::io;

use fmtx::archive::{Finding, Listing, Result, Timestamp};
use fmtx::formats::{self, Format, Options, Secrets};
use fmtx::input::{Access, Body, Input};
use fmtx::output::{self, Observer, Outcome, Plan, TarOptions};
use zeroize::Zeroizing;

/// In place of 1 GiB, which would only slow the fuzzer down.
const EXPANSION_LIMIT: u64 = 1 << 20;

struct Silent;

impl Observer for Silent {
    fn finding(&self, finding: Finding) {
        assert!(!finding.message.contains(char::is_control), "{finding:?}");
    }

    fn outcome(&self, _: &dyn Listing, _: usize, _: Outcome) {}

    fn advance(&self, _: u64) {}
}

pub struct KnownKey;

impl Secrets for KnownKey {
    fn key_file(&self) -> Result<Zeroizing<Vec<u8>>> {
        Ok(support::atbak::KEY.to_vec().into())
    }

    fn password(&self) -> Result<Zeroizing<Vec<u8>>> {
        unreachable!("the key is not protected")
    }
}

pub fn input(bytes: Vec<u8>) -> Input {
    Input { expansion_limit: EXPANSION_LIMIT, ..Input::new(Body::File(bytes.into()), Access::Mapped) }
}

pub fn exercise(format: &dyn Format, input: &Input, options: &Options) {
    let _ = formats::detect(formats::FORMATS, input);
    let Ok(archive) = format.open(input, options) else { return };
    let _ = archive.snapshots();
    if let (Ok(mut layout), Some(source)) = (archive.layout(), input.source()) {
        layout.tile(source.len());
        let covered: u64 =
            layout.regions.iter().filter_map(|region| region.span.clone()).map(|span| span.end - span.start).sum();
        assert_eq!(covered, source.len());
    }
    let Ok(listing) = archive.list(0) else { return };
    listing.findings().iter().cloned().for_each(|finding| Silent.finding(finding));
    let all: Vec<_> = (0..listing.count()).collect();
    if let Some((path, found)) = listing.path(0).and_then(|path| Some((path.clone(), listing.find(path.as_bytes())?))) {
        assert!(found.contains(&0) && found.iter().all(|&index| listing.path(index).as_ref() == Some(&path)));
    }
    let (plan, options) =
        (Plan::new(&*listing, &all, 0, &Silent), TarOptions { same_owner: false, default_time: Timestamp::UNIX_EPOCH });
    let _ = listing.prepare().and_then(|_| output::export(&*listing, &plan, &options, &mut io::sink(), &Silent));
}
