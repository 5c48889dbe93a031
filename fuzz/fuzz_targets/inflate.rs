//! The salvage of gzip data. The first byte picks whether the rest is deflate data, or changes to a sound stream.

#![no_main]

use std::sync::LazyLock;

use fmtx::salvage::{Encoded, Resumption, Work, mend_gzip};
use fmtx::source::Source;
use fmtx_fuzz::support::contents::{best_gzip, log};

/// Far less than fmtx allows, which keeps a run quick.
const WORK: u64 = 1 << 20;
const SIZE: usize = 6000;

static SOUND: LazyLock<Vec<u8>> = LazyLock::new(|| best_gzip(&log(1, SIZE)));

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let Some((&choice, rest)) = data.split_first() else { return };
    let mut bytes = if choice & 1 == 0 { [&SOUND[..10], rest].concat() } else { SOUND.clone() };
    for &[high, low, byte] in rest.as_chunks().0.iter().filter(|_| choice & 1 == 1) {
        bytes[usize::from(u16::from_be_bytes([high, low])) % SOUND.len()] = byte;
    }
    if choice & 2 != 0 {
        let start = usize::from(choice >> 2) * bytes.len() / 64;
        bytes.splice(start..bytes.len().min(start + 40), [0; 512]);
    }
    let source = Source::from(bytes);
    let encoded = Encoded::plain(&source);
    for plan in [None, Some(SIZE as u64)].into_iter().filter_map(|size| Resumption::plan(&encoded, size)) {
        let mut out = Vec::new();
        let unknown = plan.write(&source, &mut out).unwrap();
        assert!(out.len() as u64 == plan.size && unknown.is_sorted_by(|one, next| one.end < next.start));
    }
    mend_gzip(&encoded, SIZE as u64, &|_| false, &mut Work::limited_to(WORK));
});
