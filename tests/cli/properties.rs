//! Damage to one entry's bytes never changes or loses another, and exit 0 means the original bytes.

use std::collections::BTreeMap;
use std::path::PathBuf;

use fastrand::Rng;

use crate::mutation::mutate;
use crate::sandbox::Sandbox;
use crate::support::atbak::{Form, HISTORY, Row, json_history};
use crate::support::ebakup::{SNAPSHOT, Storage, content_path};
use crate::support::kiss::{Reading, build};
use crate::support::noise;
use crate::support::sweep::sampled;

const SEEDS: u64 = 40;

type Files = Vec<(String, Vec<u8>)>;

fn files(random: &mut Rng) -> Files {
    let size = |random: &mut Rng| if random.bool() { random.usize(8..3000) } else { 512 - random.usize(..6) };
    let mut files: Files =
        (0..random.usize(2..20)).map(|number| (format!("f{number:02}"), noise(random.u64(..), size(random)))).collect();
    // Its padding takes whatever CRCs are still queued.
    files.push(("last".into(), noise(random.u64(..), 8)));
    files
}

/// Every file but the victim is back, nothing wrong is, and exit 0 comes only with the victim too.
#[track_caller]
fn only_the_victim_suffers(sandbox: &Sandbox, files: &Files, victim: &str, seed: u64) {
    let run = sandbox.sh("fmtx extract a --key-file key -C out");
    let mut expected: BTreeMap<_, _> = files.iter().cloned().collect();
    let found = sandbox.whole_files("out");
    if !found.contains_key(victim) {
        expected.remove(victim);
        run.exits(1).says(victim);
    }
    assert!(found == expected, "seed {seed}");
}

#[test]
fn kiss() {
    for (seed, reading) in sampled(5, (0..SEEDS).zip(Reading::all().filter(|reading| !reading.no_crc).cycle())) {
        let (sandbox, random) = (Sandbox::new(), &mut Rng::with_seed(seed));
        let files = files(random);
        let ((mut bytes, offsets), victim) = (build(&files, reading), random.usize(..files.len()));
        let content = &mut bytes[offsets[victim]..][..files[victim].1.len()];
        (0..random.usize(1..9)).for_each(|_| content[random.usize(..content.len())] = random.u8(..));
        only_the_victim_suffers(sandbox.write("a", bytes), &files, &files[victim].0, seed);
    }
}

#[test]
fn kiss_with_damage_anywhere_never_exits_0_with_other_bytes() {
    let sandbox = Sandbox::new();
    for seed in sampled(5, 0..5 * SEEDS) {
        let random = &mut Rng::with_seed(seed);
        let files = files(random);
        let mut bytes = build(&files, Reading::default()).0;
        let offset = random.usize(..if seed % 4 == 0 { bytes.len() } else { 10 * files.len() + 20 });
        bytes[offset] ^= 1 << random.u8(..8);
        let run = sandbox.write("a", bytes).sh("rm -rf out; fmtx extract a -C out");
        assert!(run.code != 0 || sandbox.files("out") == files.into_iter().collect(), "seed {seed}, byte {offset}");
    }
}

fn storage(sandbox: &Sandbox, files: &Files) {
    let mut storage = Storage::new(sandbox.path("a"));
    storage.block_size = 256;
    files.iter().for_each(|(name, content)| _ = storage.file(0, name, content));
    storage.finish();
}

#[test]
fn ebakup() {
    for seed in sampled(5, 0..SEEDS) {
        let (sandbox, random) = (Sandbox::new(), &mut Rng::with_seed(seed));
        let files = files(random);
        storage(&sandbox, &files);
        let (victim, content) = random.choice(&files).unwrap();
        sandbox.change(content_path(&sandbox.path("a"), content), |bytes| mutate(bytes, seed, random));
        only_the_victim_suffers(&sandbox, &files, victim, seed);
    }
}

#[test]
fn ebakup_with_a_bad_block_loses_only_the_entries_in_it() {
    const ENTRIES_PER_BLOCK: usize = 4;
    for seed in sampled(5, 0..SEEDS) {
        let (sandbox, random) = (Sandbox::new(), &mut Rng::with_seed(seed));
        let files = files(random);
        storage(&sandbox, &files);
        let offset = random.usize(..sandbox.read(format!("a/{SNAPSHOT}")).len());
        sandbox.flip(format!("a/{SNAPSHOT}"), offset).sh("fmtx extract a -C out").exits(1);
        let survivors =
            files.into_iter().enumerate().filter(|(number, _)| 1 + number / ENTRIES_PER_BLOCK != offset / 256);
        assert!(sandbox.files("out") == survivors.map(|(_, file)| file).collect(), "seed {seed}");
    }
}

#[test]
fn atbak() {
    for (seed, form) in sampled(7, (0..2 * SEEDS).zip(Form::all().flat_map(|form| [form; 4]).cycle())) {
        let (sandbox, random) = (Sandbox::new(), &mut Rng::with_seed(seed));
        let (files, store): (_, PathBuf) = (files(random), sandbox.path("a"));
        let rows: Vec<_> =
            files.iter().map(|(name, content)| Row::stored(&store, 0, &format!("/{name}"), content, form)).collect();
        let victim = random.usize(..files.len());
        sandbox
            .write(store.join(HISTORY), json_history(&[&rows]))
            .change(rows[victim].location(&store), |bytes| mutate(bytes, seed, random));
        only_the_victim_suffers(&sandbox, &files, &files[victim].0, seed);
    }
}
