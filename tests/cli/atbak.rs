//! Single objects, and keys.

use crate::sandbox::Sandbox;
use crate::support::atbak::{Form, object, preamble, seal};
use crate::support::{gzip, noise, sha256};

const PROTECTED: &str =
    "fmtx list fixtures/atbak/password/store --key-file fixtures/atbak/password/exported.json '*todo.txt'";

#[test]
fn every_form_gives_the_file_at_every_alignment() {
    let sandbox = Sandbox::new();
    // Zeros could pass for padding, and a gzip file for compression.
    let contents = [Vec::new(), vec![0; 40], gzip(&b"inner"[..]), noise(1, 300_000)];
    for (form, (number, content)) in
        Form::all().flat_map(|form| contents.iter().cycle().take(16).enumerate().map(move |case| (form, case)))
    {
        sandbox.write("a", object(&"p".repeat(number + 1), content, form));
        assert!(sandbox.ok("fmtx cat a --key-file key").says_nothing().stdout == *content, "{form:?}, case {number}");
    }
}

#[test]
fn windows_paths_become_folders_and_times_are_restored() {
    let sandbox = Sandbox::new();
    sandbox
        .write("a", object(r"Users\me\a,b=c.txt", b"x", Form::default()))
        .write("b", object(r"home/back\slash", b"y", Form::default()));
    sandbox
        .ok("fmtx extract a -C out; fmtx extract b -C out; stat -c '%.9Y %.9X' out/Users/me/*")
        .prints("1600000000.250000000 1600000001.500000000\n");
    assert_eq!(sandbox.names("out"), ["Users/me/a,b=c.txt", r"home/back\slash"]);
}

#[test]
fn a_bad_time_never_costs_a_file() {
    let sandbox = Sandbox::new();
    let preamble = preamble("f", sha256(b"x"), 1, false).replace("1600000000.25", "1e+300");
    sandbox
        .write("a", seal(&preamble, b"x", Form::default()))
        .ok("fmtx extract a; cat f")
        .prints("x")
        .says("is no date");
}

#[test]
fn newer_formats_are_refused_by_name() {
    let sandbox = Sandbox::new();
    for (from, to) in [("v=1", "v=2"), ("z=none", "z=zstd")] {
        sandbox.write("a", seal(&preamble("f", sha256(b""), 0, false).replace(from, to), b"", Form::ENCRYPTED));
        sandbox.sh("fmtx list a --key-file key").exits(3).says(to).says("newer ATBU");
    }
    sandbox.change("a", |bytes| bytes[0] = 2).sh("fmtx list a").exits(3).says("header version 2");
}

#[test]
fn a_missing_or_wrong_key_is_exit_4_with_nothing_written() {
    let sandbox = Sandbox::new();
    for without_iv in [false, true] {
        sandbox.write("a", object("f", b"x", Form { without_iv, ..Form::ENCRYPTED })).write("other", "00".repeat(32));
        for (options, words) in [
            ("", "atbu creds export"),
            ("--key-file other", "does not open it"),
            ("--key-file absent", "cannot read the key file"),
            ("--key-file fixtures/atbak/key/store/.atbu/atbu-config.json", "keyring"),
        ] {
            sandbox.sh(&format!("fmtx extract a -C out {options}")).exits(4).says(words);
        }
        assert!(!sandbox.path("out").exists());
        sandbox.ok("FMTX_KEY_FILE=key fmtx cat a && fmtx inspect a").shows("payload: not decoded");
    }
}

#[test]
#[ignore = "slow"]
fn a_password_comes_from_a_file_as_people_save_it_or_from_the_environment() {
    let sandbox = Sandbox::new();
    sandbox.write("utf16", "\u{feff}correct horse Ä\r\n".encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>());
    sandbox
        .write("latin", b"correct horse \xc4")
        .write("spaced", "correct horse Ä \n")
        .write("blank", "correct horse Ä\n\n");
    sandbox.ok(&format!("{PROTECTED} --password-file utf16")).prints("home/demo/files/notes/todo.txt\n");
    sandbox.ok(&format!("FMTX_PASSWORD='correct horse Ä' {PROTECTED}"));
    sandbox.sh(&format!("{PROTECTED} --password-file latin")).exits(4).says("save it as UTF-8");
    sandbox.sh(&format!("{PROTECTED} --password-file blank")).exits(0);
    sandbox
        .sh(&format!("{PROTECTED} --password-file spaced"))
        .exits(4)
        .says("password is wrong")
        .says("ends with a space");
    sandbox.sh(PROTECTED).exits(4).says("--password-file");
}

#[test]
fn a_cut_object_gives_all_that_can_be_read_as_a_partial_file() {
    let (sandbox, content) = (Sandbox::new(), noise(1, 100_000));
    for form in Form::all() {
        sandbox.write("a", &object("f", &content, form)[..60_007]);
        sandbox
            .sh("rm -rf out; fmtx extract --json a --key-file key --format atbak -C out")
            .exits(1)
            .finds("f truncated lost");
        let kept = sandbox.read("out/f.partial");
        assert!(kept.len() > 59_700 && content.starts_with(&kept), "{form:?}");
        assert_eq!(sandbox.names("out"), ["f.partial"]);
    }
}

#[test]
fn damage_beside_the_content_is_named_and_costs_no_file() {
    let sandbox = Sandbox::new();
    let whole = object("f", &[7; 32], Form::ENCRYPTED);
    for (offset, words) in [(6, "the start of"), (whole.len() - 1, "the end of")] {
        assert_eq!(
            sandbox.write("a", &whole).flip("a", offset).sh("fmtx cat a --key-file key").exits(1).says(words).stdout,
            [7; 32]
        );
    }
}

#[test]
fn a_plain_object_with_a_wrong_flag_asks_for_no_key() {
    Sandbox::new()
        .write("a.atbak", object("f", b"x", Form::default()))
        .flip("a.atbak", 1)
        .ok("fmtx cat --format atbak a.atbak")
        .prints("x");
}

#[test]
fn inflating_stops_at_the_stated_size() {
    let sandbox = Sandbox::new();
    sandbox.write("a", seal(&preamble("f", sha256(&[0; 5]), 5, true), &gzip(&[0; 99_999][..]), Form::default()));
    assert_eq!(sandbox.ok("fmtx cat a").says("changed during the backup").stdout, [0; 5]);
    let bomb = gzip(std::io::Read::take(std::io::repeat(0), 20 << 20));
    sandbox.write("a", seal(&preamble("f", sha256(b"other"), 5, true), &bomb, Form::default()));
    assert_eq!(sandbox.sh("fmtx cat a").exits(1).says("fails its checksum").stdout, [0; 5]);
}
