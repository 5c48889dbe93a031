//! Every fixture cut, flipped, zeroed and spliced: no panic, no hang, nothing written outside the target.

use fastrand::Rng;

use crate::sandbox::Sandbox;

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

/// Mutates each of `targets` in turn, and runs `commands` with `$a` as the input.
fn survives(fixture: &str, options: &str, is_target: impl Fn(&str) -> bool, rounds: u64) {
    let sandbox = Sandbox::new();
    sandbox.ok(&format!("mkdir work; cp -rL --no-preserve=mode fixtures/{fixture} work/a"));
    let inside: Vec<_> = sandbox.names("work").into_iter().filter(|name| is_target(name)).collect();
    assert!(!inside.is_empty());
    for (target, round) in inside.iter().flat_map(|name| (0..rounds).map(move |round| (format!("work/{name}"), round)))
    {
        let whole = sandbox.read(&target);
        sandbox.change(&target, |bytes| {
            mutate(bytes, round, &mut Rng::with_seed(round + u64::from(crc32fast::hash(&whole))))
        });
        let line = format!(
            "cd work; for c in 'extract --keep-partial -C out/in' 'inspect --hex' verify; do fmtx $c a {options} > /dev/null; test $? -le 4 || exit 9; done"
        );
        let listing = sandbox.ok(&format!("{line}; mkdir -p out/in; ls -A . out; chmod -R u+rwX out; rm -r out"));
        listing.prints(".:\na\nout\n\nout:\nin\n");
        sandbox.write(&target, whole);
    }
}

#[test]
fn kiss_archives() {
    for fixture in ["sample.kiss", "stored/v1.kiss", "stored/v1-tape.kiss"] {
        survives(fixture, "--format kiss", |_| true, ROUNDS);
    }
}

#[test]
fn qdos_databases() {
    for fixture in ["sample_dbf", "crashed_dbf", "stored/v1_dbf"] {
        survives(fixture, "--format qdos --all-records", |_| true, ROUNDS);
    }
}

#[test]
fn ebakup_storages() {
    survives("sample-ebakup", "", |_| true, 4);
    survives("ebakup/storage", "", |name| name.contains("/db/"), 4);
}

#[test]
fn atbak_objects_and_stores() {
    survives("sample.atbak", "--format atbak", |_| true, ROUNDS);
    let is_picked = |name: &str| name.ends_with("demo.atbuinf") || name.starts_with("a/7") || name.starts_with("a/zz");
    for store in ["key", "no-iv", "release-0.0.9"] {
        survives(
            &format!("atbak/{store}/store"),
            &format!("--key-file ../fixtures/atbak/{store}/exported.json"),
            is_picked,
            4,
        );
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
