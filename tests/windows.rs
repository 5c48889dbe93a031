//! What the Windows build promises. These run on Windows as they are, and `.ci/windows` runs them under Wine.

#![cfg(windows)]

#[path = "support/mod.rs"]
mod support;

use std::fs;
use std::io::{Read, Write};
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::UNIX_EPOCH;

use support::ebakup::Storage;
use support::kiss::archive;
use support::zip::Zip;
use support::{noise, write};

fn command(folder: &Path, arguments: &[&str]) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_fmtx"));
    command.args(arguments).current_dir(folder);
    command
}

/// Gives stdout and stderr.
#[track_caller]
fn run(folder: &Path, arguments: &[&str], code: i32) -> (String, String) {
    let output = command(folder, arguments).output().unwrap();
    let [stdout, stderr] = [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
    assert_eq!(output.status.code(), Some(code), "{stderr}");
    (stdout, stderr)
}

fn names(folder: impl AsRef<Path>) -> Vec<String> {
    let mut names: Vec<_> =
        fs::read_dir(folder).unwrap().map(|child| child.unwrap().file_name().into_string().unwrap()).collect();
    names.sort();
    names
}

#[test]
fn a_store_is_restored_and_a_crashed_database_becomes_csv() {
    let (project, out) = (Path::new(env!("CARGO_MANIFEST_DIR")), tempfile::tempdir().unwrap());
    let target = out.path().to_str().unwrap();
    run(
        project,
        &["extract", r"fixtures\atbak\key\store", "--key-file", r"fixtures\atbak\key\exported.json", "-C", target],
        0,
    );
    assert!(out.path().join(r"home\demo\files\notes\new.txt").is_file());
    run(project, &["extract", r"fixtures\crashed_dbf", "-C", target], 1);
    assert_eq!(fs::read_to_string(out.path().join("crashed.csv")).unwrap().lines().count(), 28);
}

#[test]
fn every_name_becomes_one_that_windows_takes() {
    let folder = tempfile::tempdir().unwrap();
    let given: [&[u8]; 9] =
        [b"con", b"dot.", b"space ", b"f:stream", br"..\up", b"C:x", b"Notes", b"NOTES", "é".as_bytes()];
    let mut storage = Storage::new(folder.path().join("s"));
    for name in given.into_iter().chain([&b"caf\xe9"[..]]) {
        storage.file(0, name, name);
    }
    storage.finish();
    run(folder.path(), &["extract", "s", "-C", "out"], 0);
    let wanted = ["..%5Cup", "C%3Ax", "NOTES~2", "Notes", "caf%E9", "co%6E", "dot%2E", "f%3Astream", "space%20", "é"];
    assert_eq!(names(folder.path().join("out")), wanted);
    assert_eq!(fs::read(folder.path().join(r"out\NOTES~2")).unwrap(), b"NOTES");
}

#[test]
fn a_path_may_be_far_longer_than_260_characters() {
    let (folder, path) = (tempfile::tempdir().unwrap(), vec!["n".repeat(100); 6].join("/"));
    write(folder.path().join("a"), archive(&[(&path, "deep")]));
    run(folder.path(), &["extract", "a", "-C", "out"], 0);
    run(folder.path(), &["create", "b", "-C", "out", "."], 0);
    assert_eq!(run(folder.path(), &["cat", "b", &path], 0).0, "deep");
}

#[test]
fn times_and_the_read_only_bit_are_restored_and_the_rest_are_warnings() {
    let folder = tempfile::tempdir().unwrap();
    let mut storage = Storage::new(folder.path().join("s"));
    storage.with(&["unix-access:0444", "owner:me"]).file(0, "locked", "x").special(0, "fifo", b'P').finish();
    for option in ["--same-owner", "--overwrite", "--update"] {
        let (_, said) = run(folder.path(), &["extract", "s", "-C", "out", option], 0);
        assert!(
            said.contains("cannot hold a FIFO") && said.contains("no Unix owners") == (option == "--same-owner"),
            "{said}"
        );
        assert!(!said.contains("modes") && !said.contains("times"), "{said}");
        let metadata = fs::metadata(folder.path().join(r"out\locked")).unwrap();
        assert!(metadata.permissions().readonly());
        assert_eq!(metadata.modified().unwrap().duration_since(UNIX_EPOCH).unwrap().as_secs(), 1_420_070_401);
        assert_eq!(names(folder.path().join("out")), ["locked"]);
    }
}

#[test]
fn a_file_that_fails_its_check_gets_no_name() {
    let (folder, mut bytes) = (tempfile::tempdir().unwrap(), archive(&[("bad", "some content"), ("good", "more")]));
    let place = bytes.windows(4).position(|window| window == b"some").unwrap();
    bytes[place] ^= 1;
    write(folder.path().join("a"), bytes);
    run(folder.path(), &["extract", "a", "-C", "out"], 1);
    assert_eq!(names(folder.path().join("out")), ["bad.partial", "good"]);
}

#[test]
fn either_slash_goes_on_inside_a_file() {
    let folder = tempfile::tempdir().unwrap();
    write(
        folder.path().join(r"d\a.zip"),
        Zip::default().stored("x/y", &archive(&[("f", "1")])).stored("z", &archive(&[("f", "2")])).bytes(),
    );
    for path in [r"d\a.zip\x\y", "d/a.zip/x/y", r".\d/a.zip\x/y"] {
        assert_eq!(run(folder.path(), &["cat", path], 0).0, "1");
    }
    assert!(run(folder.path(), &["detect", "-r", r".\d"], 0).0.starts_with("./d/a.zip/x/y: kiss"));
}

#[test]
fn detect_and_create_expand_wildcards_and_patterns_stay_patterns() {
    let folder = tempfile::tempdir().unwrap();
    for name in [r"d\a.TXT", r"d\[b].txt", r"d\c.bin", "top.txt"] {
        write(folder.path().join(name), name);
    }
    run(folder.path(), &["create", "1.kiss", r"?\*.txt"], 0);
    run(folder.path(), &["create", "2.kiss", "-C", "d", "*.bin"], 0);
    assert_eq!(run(folder.path(), &["list", "1.kiss", "*.txt"], 0).0, "d/[b].txt\n");
    assert_eq!(run(folder.path(), &["list", "1.kiss"], 0).0, "d/[b].txt\nd/a.TXT\n");
    assert_eq!(run(folder.path(), &["detect", "*.kiss"], 0).0.lines().count(), 2);
    assert!(run(folder.path(), &["detect", "*.none"], 3).1.contains("*.none"));
}

#[test]
fn bytes_pass_through_the_streams_unchanged_and_a_closed_pipe_is_quiet() {
    let (folder, content) = (tempfile::tempdir().unwrap(), [b"\n\r\n\x1a", &noise(1, 3 << 20)[..]].concat());
    for wanted in [content.len(), 10] {
        let mut command = command(folder.path(), &["cat", "-"]);
        let mut child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
        child.stdin.take().unwrap().write_all(&archive(&[("f", &content)])).unwrap();
        let mut got = vec![0; wanted];
        child.stdout.take().unwrap().read_exact(&mut got).unwrap();
        let output = child.wait_with_output().unwrap();
        assert!(got == content[..wanted]);
        assert_eq!((output.status.code(), output.stderr), (Some(0), Vec::new()));
    }
}

#[test]
#[allow(unsafe_code)]
fn the_key_comes_from_the_credential_manager() {
    use windows_sys::Win32::Security::Credentials::*;
    let wide = |text: &str| text.encode_utf16().chain([0]).collect::<Vec<_>>();
    let folder = tempfile::tempdir().unwrap();
    write(folder.path().join("a"), support::atbak::object("f", b"text", support::atbak::Form::ENCRYPTED));
    let (name, user) = (format!("fmtx-test-{}", std::process::id()), "ATBU-backup-enc-key");
    let cat = ["cat", "a", &format!("--keyring={name}")];
    for target in [name.clone(), format!("{user}@{name}")] {
        assert!(run(folder.path(), &cat, 4).1.contains("has no key"));
        let [mut target, mut user, mut key] = [&target, user, &hex::encode(support::atbak::KEY)].map(wide);
        let credential = CREDENTIALW {
            Type: CRED_TYPE_GENERIC,
            TargetName: target.as_mut_ptr(),
            UserName: user.as_mut_ptr(),
            CredentialBlob: key.as_mut_ptr().cast(),
            CredentialBlobSize: 128,
            Persist: CRED_PERSIST_LOCAL_MACHINE,
            ..Default::default()
        };
        // SAFETY: all that it points to outlives the call.
        assert_ne!(unsafe { CredWriteW(&credential, 0) }, 0);
        let printed = command(folder.path(), &cat).output().unwrap().stdout;
        // SAFETY: the target ends in NUL.
        unsafe { CredDeleteW(target.as_ptr(), CRED_TYPE_GENERIC, 0) };
        assert_eq!(printed, b"text");
    }
}

/// A file's or folder's access control list, in SDDL.
#[allow(unsafe_code)]
fn access_list(path: &Path) -> String {
    use windows_sys::Win32::Security::Authorization::ConvertSecurityDescriptorToStringSecurityDescriptorW as to_text;
    use windows_sys::Win32::Security::{DACL_SECURITY_INFORMATION as DACL, GetFileSecurityW};
    let path: Vec<_> = path.to_str().unwrap().encode_utf16().chain([0]).collect();
    let (mut descriptor, mut text, mut length) = ([0u32; 1024], std::ptr::null_mut(), 0);
    // SAFETY: the path ends in NUL, the buffer has the stated size, and Windows gives a text of `length` units.
    unsafe {
        assert_ne!(GetFileSecurityW(path.as_ptr(), DACL, descriptor.as_mut_ptr().cast(), 4096, &mut length), 0);
        assert_ne!(to_text(descriptor.as_mut_ptr().cast(), 1, DACL, &mut text, &mut length), 0);
        String::from_utf16_lossy(std::slice::from_raw_parts(text, length as usize))
    }
}

#[test]
fn what_was_encrypted_is_closed_to_other_users() {
    let folder = tempfile::tempdir().unwrap();
    write(folder.path().join("a"), support::atbak::object("d/f", b"text", support::atbak::Form::ENCRYPTED));
    write(folder.path().join("key"), hex::encode(support::atbak::KEY));
    assert_eq!(run(folder.path(), &["extract", "a", "--key-file", "key", "-C", "out"], 0).1, "");
    assert_eq!(fs::read(folder.path().join(r"out\d\f")).unwrap(), b"text");
    for path in ["out", r"out\d", r"out\d\f"] {
        let list = access_list(&folder.path().join(path));
        // Everyone, the users, and those who have logged on.
        assert!([";WD)", ";BU)", ";AU)"].iter().all(|others| !list.contains(others)), "{path}: {list}");
    }
}

#[test]
fn mount_says_that_it_is_not_available() {
    assert!(run(Path::new("."), &["mount", "a", "m"], 3).1.contains("not available"));
}
