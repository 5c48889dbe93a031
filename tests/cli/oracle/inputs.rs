//! The inputs of the oracle, each with what its files depend on.

use std::collections::BTreeMap;

use base64::Engine;

use super::subject::{Paths, Subject, WHOLE};
use crate::sandbox::Sandbox;
use crate::support::atbak::{Form, HISTORY, Row, json_history, object};
use crate::support::contents::{gzipped_object, prose};
use crate::support::ebakup::{SNAPSHOT, Storage};
use crate::support::kiss::{Reading, build};
use crate::support::{noise, sha256};

const CHUNK: usize = 256 << 10;

pub type Files = BTreeMap<String, Vec<u8>>;

fn copy_of(fixture: &str) -> Sandbox {
    let sandbox = Sandbox::in_memory();
    sandbox.ok(&format!("cp -rL --no-preserve=mode fixtures/{fixture} s"));
    sandbox
}

/// Files of the sizes at which a buffer turns over: mapping, a chunk, spooling, hashing on a thread, and export's.
fn files_at_the_edges() -> Files {
    let sizes = [0, 64 << 10, 256 << 10, 1 << 20, 2 << 20, 4 << 20].into_iter().flat_map(|edge| [edge, edge + 1]);
    sizes.chain([(256 << 10) - 1]).map(|size| (format!("f{size}"), noise(size as u64, size))).collect()
}

/// Enough of them for the list of them to be longer than a chunk.
fn many_files() -> Files {
    (0..1100).map(|number| (format!("{number}{}", "n".repeat(200)), noise(number % 3, 9))).collect()
}

/// The files and symlinks of the truth that have this content.
fn with_digest(subject: &Subject, digest: &str) -> Paths {
    let has_it = |facts: &serde_json::Value| match facts["target"].as_str() {
        Some(target) => hex::encode(sha256(target.as_bytes())) == digest,
        None => facts["sha256"] == digest,
    };
    subject.truth.iter().filter(|(_, facts)| has_it(facts)).map(|(path, _)| path.clone()).collect()
}

pub fn holding(subject: Subject, files: &Files) -> Subject {
    subject.restore("fmtx extract s");
    assert!(subject.sandbox.files("out") == *files);
    subject
}

/// One of which every entry may depend on every byte.
pub fn file_fixture(fixture: &str) -> Subject {
    let mut subject = Subject::new(copy_of(fixture), "");
    subject.need("s", WHOLE, subject.everything());
    subject
}

/// A file depends on its own bytes, on its CRC, and on the header and the names.
pub fn kiss_at_the_edges() -> Subject {
    let files = files_at_the_edges();
    let (bytes, offsets) = build(&files.iter().collect::<Vec<_>>(), Reading::default());
    let sandbox = Sandbox::in_memory();
    sandbox.write("s", &bytes);
    let mut subject = holding(Subject::new(sandbox, ""), &files);
    let mut end = 0;
    for ((name, content), start) in files.iter().zip(offsets) {
        let own = Paths::from([name.clone().into_bytes()]);
        end = start + content.len();
        let crc = end + memchr::memmem::find(&bytes[end..], &crc32fast::hash(content).to_be_bytes()).unwrap();
        subject.need("s", start as u64..end as u64, own.clone());
        subject.need("s", crc as u64..crc as u64 + 4, own);
    }
    subject.need("s", 0..512, subject.everything());
    subject.need("s", end.next_multiple_of(512) as u64..u64::MAX, subject.everything());
    subject
}

fn needing_its_contents(sandbox: Sandbox) -> Subject {
    let mut subject = Subject::new(sandbox, "");
    for file in subject.files() {
        if let Some(digest) = file.strip_prefix("s/content/") {
            subject.need(&file, WHOLE, with_digest(&subject, &digest.replace('/', "")));
        }
    }
    subject
}

/// A file depends on its content and on the latest snapshot.
pub fn ebakup_fixture(fixture: &str) -> Subject {
    let mut subject = needing_its_contents(copy_of(fixture));
    let latest = subject.files().into_iter().rfind(|file| file.starts_with("s/db/2")).unwrap();
    subject.need(&latest, WHOLE, subject.everything());
    subject
}

/// A file depends on its content, and on the block that has its entry.
pub fn ebakup_at_the_edges() -> Subject {
    const BLOCK: u64 = 4096;
    let files: Files = files_at_the_edges().into_iter().chain(many_files()).collect();
    let sandbox = Sandbox::in_memory();
    let mut storage = Storage::new(sandbox.path("s"));
    storage.first_seen = u32::MAX;
    for (name, content) in &files {
        storage.file(0, name, content);
    }
    storage.finish();
    let mut subject = holding(needing_its_contents(sandbox), &files);
    let file = format!("s/{SNAPSHOT}");
    let snapshot = subject.sandbox.read(&file);
    for (name, entry) in files.into_keys().zip(&storage.entries) {
        let block = memchr::memmem::find(&snapshot, entry).unwrap() as u64 / BLOCK * BLOCK;
        subject.need(&file, block..block + BLOCK, Paths::from([name.into_bytes()]));
    }
    subject
}

/// A file depends on one of the objects with its content, and on one of the copies of the latest history.
fn atbu(sandbox: Sandbox, options: &str) -> Subject {
    let mut subject = Subject::new(sandbox, options);
    let files = subject.files();
    let mut objects = BTreeMap::<String, Vec<String>>::new();
    for file in files.iter().filter(|file| file.contains(".atbak")) {
        let listed = subject.sandbox.ok(&format!("fmtx list --json '{file}' {options}")).json();
        objects.entry(listed[0]["sha256"].as_str().unwrap().into()).or_default().push(file.clone());
    }
    for (digest, copies) in objects {
        subject.need_one_of(copies, with_digest(&subject, &digest));
    }
    let in_the_clear = files.iter().find(|file| file.ends_with(HISTORY));
    let in_an_object = files.iter().rfind(|file| file.starts_with("s/zz/"));
    subject.need_one_of(in_the_clear.into_iter().chain(in_an_object).cloned().collect(), subject.everything());
    subject
}

pub fn atbu_fixture(name: &str) -> Subject {
    let sandbox = copy_of(&format!("atbak/{name}/store"));
    if name == "password" {
        sandbox.write("key", key_under_the_password(&sandbox));
    } else {
        sandbox.ok(&format!("cp fixtures/atbak/{name}/exported.json key"));
    }
    atbu(sandbox, "--key-file key")
}

pub fn atbu_at_the_edges() -> Subject {
    let sandbox = Sandbox::in_memory();
    let store = sandbox.path("s");
    let mut files = files_at_the_edges();
    let mut rows = Vec::new();
    for ((name, content), form) in files.iter().zip(Form::all().filter(|form| !form.without_iv).cycle()) {
        rows.push(Row::stored(&store, 0, &format!("/{name}"), content, form));
    }
    // ATBU stores a content once, however many files have it.
    let mut stored = Vec::new();
    for (name, content) in many_files() {
        let path = format!("/{name}");
        if stored.contains(&content) {
            rows.push(Row::unchanged(&path, &content));
        } else {
            rows.push(Row::stored(&store, 0, &path, &content, Form::ENCRYPTED));
            stored.push(content.clone());
        }
        files.insert(name, content);
    }
    // Spaces shift it so that its first chunk ends inside a number.
    let mut history = json_history(&[&rows]);
    let dot = memchr::memmem::rfind(&history[..CHUNK], b".5").unwrap();
    history.splice(..0, vec![b' '; CHUNK - 1 - dot]);
    sandbox.write("s/zz/zz-backup-info-20240101-000000.atbuinf", object(HISTORY, &history, Form::ENCRYPTED));
    sandbox.write(format!("s/{HISTORY}"), history);
    holding(atbu(sandbox, "--key-file key"), &files)
}

/// Long enough for several deflate blocks, so that reading can go on past a hole.
pub fn lone_gzipped_object() -> Subject {
    let content = prose(1, 400_000);
    let sandbox = Sandbox::in_memory();
    sandbox.write("s", gzipped_object(&content, true));
    let mut subject = holding(Subject::new(sandbox, "--key-file key"), &[("f".into(), content)].into());
    subject.need("s", WHOLE, subject.everything());
    subject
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
