//! Every fixture cut, flipped, zeroed and spliced: no panic, no hang, nothing written outside the target.

use fastrand::Rng;

use crate::sandbox::Sandbox;
use crate::support::sweep::sampled;

const ROUNDS: u64 = 16;

pub fn mutate(bytes: &mut Vec<u8>, kind: u64, random: &mut Rng) {
    // Half of the damage goes near the start, where the structure is.
    let reach = if random.bool() { bytes.len().min(200) } else { bytes.len() };
    let start = random.usize(..reach);
    let span = start..bytes.len().min(start + random.usize(1..600));
    match kind % 4 {
        0 => bytes.truncate(start),
        1 => bytes[start] ^= random.u8(1..),
        2 => bytes[span].fill(0),
        _ => {
            let piece =
                bytes[random.usize(..bytes.len())..].iter().copied().take(random.usize(..600)).collect::<Vec<_>>();
            bytes.splice(span, piece);
        }
    }
}

/// What damage to a lone file may end in: it goes unseen, costs something, or leaves nothing to read.
const OF_A_FILE: &[i32] = &[0, 1, 3];
/// Damage to one file of a store leaves the others to be read.
const OF_A_STORE: &[i32] = &[0, 1];

/// Mutates each file of the fixture that `is_target`. The commands that read it have to end in one of the `codes`.
fn survives(fixture: &str, options: &str, is_target: impl Fn(&str) -> bool, rounds: u64, codes: &[i32]) {
    let sandbox = Sandbox::new();
    sandbox.ok(&format!("mkdir work; cp -rL --no-preserve=mode fixtures/{fixture} work/a"));
    let inside: Vec<_> = sandbox.names("work").into_iter().filter(|name| is_target(name)).collect();
    assert!(!inside.is_empty());
    for (target, round) in
        sampled(7, inside.iter().flat_map(|name| (0..rounds).map(move |round| (format!("work/{name}"), round))))
    {
        let whole = sandbox.read(&target);
        sandbox.change(&target, |bytes| {
            mutate(bytes, round, &mut Rng::with_seed(round + u64::from(crc32fast::hash(&whole))))
        });
        for command in ["extract -C out/in", "inspect --hex", "verify"] {
            let run = sandbox.sh(&format!("cd work; fmtx {command} a {options} > /dev/null"));
            assert!(codes.contains(&run.code), "{command} {fixture}, {target} {round}: {}\n{}", run.code, run.stderr);
        }
        let listing = sandbox.ok("cd work; mkdir -p out/in; ls -A . out; chmod -R u+rwX out; rm -r out");
        listing.prints(".:\na\nout\n\nout:\nin\n");
        sandbox.write(&target, whole);
    }
}

#[test]
fn kiss_archives() {
    for fixture in ["sample.kiss", "stored/v1.kiss", "stored/v1-tape.kiss"] {
        survives(fixture, "--format kiss", |_| true, ROUNDS, OF_A_FILE);
    }
}

#[test]
fn qdos_databases() {
    for fixture in ["sample_dbf", "stored/v1_dbf"] {
        survives(fixture, "--format qdos --all-records", |_| true, ROUNDS, OF_A_FILE);
    }
    // More damage does not make it sound.
    survives("crashed_dbf", "--format qdos --all-records", |_| true, ROUNDS, &[1, 3]);
}

#[test]
fn ebakup_storages() {
    for (storage, latest, picked) in
        [("sample-ebakup", "04-01T12_45", "a/"), ("ebakup/storage", "11-05T17_30", "a/db/")]
    {
        // The snapshot that is asked for may leave nothing to read.
        survives(storage, "", |name| name.ends_with(latest), 4, OF_A_FILE);
        survives(storage, "", |name| name.starts_with(picked) && !name.ends_with(latest), 4, OF_A_STORE);
    }
}

#[test]
fn atbak_objects_and_stores() {
    survives("sample.atbak", "--format atbak", |_| true, ROUNDS, OF_A_FILE);
    let is_picked = |name: &str| name.ends_with("demo.atbuinf") || name.starts_with("a/7") || name.starts_with("a/zz");
    for store in ["key", "no-iv", "release-0.0.9"] {
        let key = format!("--key-file ../fixtures/atbak/{store}/exported.json");
        survives(&format!("atbak/{store}/store"), &key, is_picked, 4, OF_A_STORE);
    }
}

#[test]
fn key_files() {
    let sandbox = Sandbox::new();
    for (store, round) in ["key", "password"].into_iter().flat_map(|store| (0..ROUNDS).map(move |round| (store, round)))
    {
        let mut key = sandbox.read(format!("fixtures/atbak/{store}/exported.json"));
        mutate(&mut key, round, &mut Rng::with_seed(round));
        let run = sandbox.write("key", key).sh(&format!("fmtx verify fixtures/atbak/{store}/store --key-file key"));
        assert!([0, 4].contains(&run.code), "{}", run.stderr);
    }
}
