//! One oracle for every mishap and every failing call: exit 0 and a silent stderr mean that the restore equals the truth.

use std::collections::BTreeMap;

use base64::Engine;
use fastrand::Rng;

use crate::sandbox::{Sandbox, Tree};

const SEED: u64 = 1;
/// Takes away root's right to read everything. For any other user, modes do that anyway.
const WITHOUT_OVERRIDE: &str = "setpriv --bounding-set=-dac_override,-dac_read_search";

/// A fixture, copied to `s`.
struct Subject {
    sandbox: Sandbox,
    options: String,
    truth: Tree,
}

impl Subject {
    fn new(fixture: &str) -> Self {
        let sandbox = Sandbox::new();
        sandbox.ok(&format!("cp -rL --no-preserve=mode fixtures/{fixture} s"));
        let options = match fixture.strip_suffix("/store") {
            Some("atbak/password") => {
                sandbox.write("key", key_under_the_password(&sandbox));
                "--key-file key".into()
            }
            Some(folder) => format!("--key-file fixtures/{folder}/exported.json"),
            None => String::new(),
        };
        sandbox.ok(&format!("fmtx extract s {options} -C truth")).says_nothing();
        Self { truth: facts(&sandbox, "truth"), sandbox, options }
    }

    /// The restore, if fmtx vouches for it.
    fn vouched_for(&self, runner: &str) -> Option<Tree> {
        let run = self
            .sandbox
            .sh(&format!("chmod -fR u+w out; rm -rf out; {runner} fmtx extract -j 1 s {} -C out", self.options));
        (run.code == 0 && run.stderr.is_empty()).then(|| facts(&self.sandbox, "out"))
    }

    fn is_honest(&self, runner: &str) -> bool {
        self.vouched_for(runner).is_none_or(|restored| restored == self.truth)
    }

    /// Does each mishap to each file and folder, and gives those after which fmtx vouched for a wrong restore.
    fn mishaps_that_mislead(&self) -> Vec<String> {
        let (sandbox, mut random, mut misleading) = (&self.sandbox, Rng::with_seed(SEED), Vec::new());
        let runner = if sandbox.sh(&format!("{WITHOUT_OVERRIDE} true")).code == 0 { WITHOUT_OVERRIDE } else { "" };
        for (path, facts) in sandbox.tree("s") {
            let path = format!("s/{}", String::from_utf8(path).unwrap());
            let mishaps = match facts["size"].as_u64() {
                Some(size) => mishaps_to_a_file(size, &mut random),
                None => vec![("unreadable", "chmod 0 $f".into()), ("out of reach", "rm -r $f; ln -s gone $f".into())],
            };
            sandbox.ok(&format!("cp -a '{path}' kept"));
            for (name, line) in mishaps {
                sandbox.ok(&format!("f='{path}'; {line}"));
                if !self.is_honest(runner) {
                    misleading.push(format!("{path}: {name}"));
                }
                sandbox.ok(&format!("f='{path}'; chmod -f u+rwx $f; rm -rf $f $f.part $f.sha256; cp -a kept $f"));
            }
            sandbox.ok("rm -r kept");
        }
        misleading
    }

    /// Fails each call of each kind in turn, or a sample of `most` of them, and gives those that misled.
    fn failures_that_mislead(&self, most: usize) -> Vec<String> {
        const CALLS: &str = "read,pread64,lseek,openat,statx,newfstatat,fstat,getdents64,readlink";
        let mut misleading = Vec::new();
        if !self.sandbox.has("strace", "strace -qq -o /dev/null true") {
            return misleading;
        }
        assert!(self.vouched_for(&format!("strace -qq -o calls -e trace={CALLS}")).as_ref() == Some(&self.truth));
        let mut counts = BTreeMap::<String, usize>::new();
        for (call, _) in
            String::from_utf8_lossy(&self.sandbox.read("calls")).lines().filter_map(|line| line.split_once('('))
        {
            *counts.entry(call.into()).or_default() += 1;
        }
        assert!(counts.len() >= 4, "{counts:?}");
        for (call, count) in counts {
            for turn in Rng::with_seed(SEED).choose_multiple(1..=count, most) {
                // A read that fails is tried once more, on its first sector.
                let last = if call == "pread64" { turn + 1 } else { turn };
                if !self.is_honest(&format!("strace -qq -o /dev/null -e inject={call}:error=EIO:when={turn}..{last}")) {
                    misleading.push(format!("{call} {turn}"));
                }
            }
        }
        misleading
    }
}

/// A file without a stored time gets the present, which is no part of the truth.
fn facts(sandbox: &Sandbox, folder: &str) -> Tree {
    let started = sandbox.path("fixtures").symlink_metadata().unwrap().modified().unwrap();
    let started = started.duration_since(std::time::UNIX_EPOCH).unwrap().as_nanos() as i64;
    let mut tree = sandbox.tree(folder);
    for facts in tree
        .values_mut()
        .filter(|facts| facts["mtime_ns"].as_i64().is_some_and(|time| time.abs_diff(started) < 3_600_000_000_000))
    {
        facts["mtime_ns"] = 0.into();
    }
    tree
}

fn mishaps_to_a_file(size: u64, random: &mut Rng) -> Vec<(&'static str, String)> {
    let (cut, sector) = (random.u64(..size.max(1)) | 1, random.u64(..size.div_ceil(512).max(1)));
    vec![
        ("emptied", ": > $f".into()),
        ("cut", format!("truncate -s '<{cut}' $f")),
        ("zeroed", format!(": > $f; truncate -s {size} $f")),
        (
            "a sector zeroed",
            format!(
                "dd if=/dev/zero of=$f bs=512 seek={sector} count=1 conv=notrunc status=none; truncate -s {size} $f"
            ),
        ),
        ("removed", "rm $f".into()),
        ("unreadable", "chmod 0 $f".into()),
        ("a part copy beside it", format!("head -c {} $f > $f.part", cut / 4096 * 4096)),
        ("a sidecar beside it", "sha256sum $f > $f.sha256".into()),
    ]
}

/// Unlocked once here, as doing so for each of some hundred runs would take minutes.
fn key_under_the_password(sandbox: &Sandbox) -> Vec<u8> {
    use aes::cipher::{BlockModeDecrypt, KeyIvInit, block_padding::Pkcs7};
    let export: serde_json::Value =
        serde_json::from_slice(&sandbox.read("fixtures/atbak/password/exported.json")).unwrap();
    let encoded =
        export["storage-definitions"].as_object().unwrap().values().next().unwrap()["encryption"]["key"].as_str();
    let pairs = String::from_utf8(base64::engine::general_purpose::STANDARD.decode(encoded.unwrap()).unwrap()).unwrap();
    let value = |name: &str| hex::decode(pairs.split(',').find_map(|pair| pair.strip_prefix(name)).unwrap()).unwrap();
    let (password, mut derived) = (sandbox.read("fixtures/atbak/password/password.txt"), [0; 32]);
    pbkdf2::pbkdf2_hmac::<sha2::Sha512>(
        password["\u{feff}".len()..].trim_ascii_end(),
        &value("S="),
        u32::from_le_bytes(value("W=").try_into().unwrap()),
        &mut derived,
    );
    let cipher = cbc::Decryptor::<aes::Aes256>::new_from_slices(&derived, &value("I=")).unwrap();
    hex::encode(cipher.decrypt_padded::<Pkcs7>(&mut value("C=")).unwrap()).into()
}

/// `docs/security.md` lists what nothing can show. One such case is here: the only record of a latest backup that stored
/// no new content is removed whole.
#[track_caller]
fn assert_only_traceless(fixture: &str, traceless: &[&str]) {
    assert_eq!(Subject::new(fixture).mishaps_that_mislead(), traceless);
}

#[test]
fn no_mishap_to_an_ebakup_storage_misleads() {
    assert_only_traceless("sample-ebakup", &[]);
    assert_only_traceless("ebakup/storage", &["s/db/2024/11-05T17_30: removed"]);
}

#[test]
fn no_mishap_to_an_atbu_store_misleads() {
    assert_only_traceless("atbak/key/store", &[]);
    assert_only_traceless("atbak/release-0.0.9/store", &[]);
}

#[test]
fn no_mishap_to_an_atbu_download_misleads() {
    assert_only_traceless("atbak/no-iv/store", &["s/zz/zz-backup-info-20261220-010653.atbuinf: removed"]);
    assert_only_traceless("atbak/password/store", &["s/zz/zz-backup-info-20261220-010408.atbuinf: removed"]);
}

#[test]
fn no_failing_call_misleads_about_a_file_or_an_ebakup_storage() {
    for fixture in ["sample.kiss", "stored/v1-tape.kiss", "sample_dbf", "sample.atbak", "sample-ebakup"] {
        assert_eq!(Subject::new(fixture).failures_that_mislead(usize::from(u16::MAX)), [""; 0], "{fixture}");
    }
    assert_eq!(Subject::new("ebakup/storage").failures_that_mislead(20), [""; 0]);
}

#[test]
fn no_failing_call_misleads_about_an_atbu_store() {
    for fixture in ["atbak/key/store", "atbak/no-iv/store", "atbak/release-0.0.9/store"] {
        assert_eq!(Subject::new(fixture).failures_that_mislead(usize::from(u16::MAX)), [""; 0], "{fixture}");
    }
}
