use crate::sandbox::Sandbox;
use crate::support::ebakup::Storage;
use crate::support::kiss::{archive, slot};
use crate::support::noise;

fn unpacks_as_extract_does(tar: &str) {
    let sandbox = Sandbox::new();
    if !sandbox.has_program(tar) {
        return;
    }
    let mut storage = Storage::new(sandbox.path("s"));
    storage.with(&["unix-access:4750"]).folder(8, 0, [0xe9; 200]).file(8, "日本語".repeat(20), "x").symlink(
        8,
        "link",
        "é/".repeat(99),
    );
    storage
        .file(0, "large", noise(1, 5 << 20))
        .file(0, "large", "twin")
        .folder(9, 0, "..")
        .file(9, "a/b", "y")
        .finish();
    // bsdtar misreads the fraction of a time before 1970.
    let recorded =
        if tar == "tar" { "fixtures/ebakup/storage" } else { "fixtures/ebakup/storage --exclude dates/before-1970" };
    for (number, input) in
        ["s", recorded, "fixtures/atbak/key/store --snapshot 1 --key-file fixtures/atbak/key/exported.json"]
            .into_iter()
            .enumerate()
    {
        sandbox.ok(&format!("mkdir t{number}; fmtx export {input} | {tar} xpf - --no-same-owner -C t{number} && fmtx extract {input} -C x{number}"));
        assert_eq!(sandbox.tree(&format!("t{number}")), sandbox.tree(&format!("x{number}")), "{input}");
    }
}

#[test]
fn gnu_tar_unpacks_what_extract_gives() {
    unpacks_as_extract_does("tar");
}

#[test]
fn bsdtar_unpacks_what_extract_gives() {
    unpacks_as_extract_does("bsdtar");
}

#[test]
fn a_bad_entry_is_named_and_left_out() {
    let sandbox = Sandbox::new();
    sandbox.write("a", archive(&[("bad", "x"), ("good", "y")])).flip("a", 512);
    sandbox.sh("fmtx export a | tar tf -").exits(1).prints("good\n").says("bad: it fails its checksum");
}

#[test]
#[ignore = "slow"]
fn a_file_over_8_gib_gets_its_size() {
    let (sandbox, size) = (Sandbox::new(), (8 << 30) + 5);
    sandbox.write("a", [slot(0, 30), slot(512, 3), slot(1024, size), vec![0; 482], b"big".into()].concat());
    let line = format!("truncate -s {} a; fmtx export a | head -c 9999 | tar tvf -", 1024 + size);
    sandbox.sh(&line).shows(&format!(" {size} "));
}
