//! What every format's target does with its input: all that the commands do, short of writing to disk.

#[path = "../tests/support/mod.rs"]
pub mod support;

use std::io;

use fmtx::archive::{Archive, Finding, Listed, Result, Timestamp};
use fmtx::formats::{self, Format, KeyFile, Options, Secrets};
use fmtx::input::{Input, Source};
use fmtx::output::{self, Observer, Outcome, Plan, Rules, TarOptions};
use zeroize::Zeroizing;

/// In place of 1 GiB, which would only slow the fuzzer down.
const EXPANSION_LIMIT: u64 = 1 << 20;
/// Enough for a few rounds on a small QL database. The usual limit would let one input in a thousand take all the time.
pub const SEARCH_EFFORT: u64 = 40_000;

struct Silent;

impl Observer for Silent {
    fn finding(&self, finding: Finding) {
        assert!(!finding.message.contains(char::is_control), "{finding:?}");
    }

    fn outcome(&self, _: Outcome, _: &dyn Fn() -> Vec<u8>) {}

    fn advance(&self, _: u64) {}
}

pub struct KnownKey;

impl Secrets for KnownKey {
    fn key_files(&self) -> Result<Vec<KeyFile>> {
        Ok(vec![KeyFile { name: "key".into(), bytes: support::atbak::KEY.to_vec().into() }])
    }

    fn password(&self, _: &str) -> Result<Zeroizing<Vec<u8>>> {
        unreachable!("the key is not protected")
    }
}

pub fn input(bytes: Vec<u8>) -> Input {
    let input = Input::from(Source::from(bytes));
    Input { way: input.way.limited_to(EXPANSION_LIMIT), ..input }
}

pub fn exercise(format: &dyn Format, input: &Input, options: &Options) {
    let _ = formats::detect(formats::FORMATS, input);
    let Ok(archive) = format.open(input, options) else { return };
    let _ = archive.snapshots();
    inspect(&*archive, input);
    if let Ok(listed) = archive.list(0) {
        read_all(listed);
    }
}

pub fn inspect(archive: &dyn Archive, input: &Input) {
    if let (Ok(mut layout), Some(source)) = (archive.layout(), input.source()) {
        layout.tile(source.len());
        let covered: u64 =
            layout.regions.iter().filter_map(|region| region.span.clone()).map(|span| span.end - span.start).sum();
        assert_eq!(covered, source.len());
    }
}

pub fn read_all(Listed { entries: listing, findings, .. }: Listed) {
    for finding in findings {
        Silent.finding(finding);
    }
    if let Some(path) = listing.path(0)
        && let Some(found) = listing.shortcuts().and_then(|shortcuts| shortcuts.find(path.as_bytes()))
    {
        assert!(found.contains(&0) && found.iter().all(|&index| listing.path(index).as_ref() == Some(&path)));
    }
    let all: Vec<_> = (0..listing.count()).collect();
    let plan = Plan::new(&*listing, &all, 0, Rules::strictest(), &Silent);
    let options = TarOptions { same_owner: false, default_time: Timestamp::UNIX_EPOCH };
    let _ = listing.prepare().and_then(|_| output::export(&*listing, &plan, &options, &mut io::sink(), &Silent));
}
