//! Zips and tars as programs write them.

use std::fs::File;
use std::os::unix::fs::FileExt;

use tar::{EntryType, Header};

use crate::sandbox::Sandbox;
use crate::support::kiss::archive;
use crate::support::noise;
use crate::support::zip::Zip;

fn holding(content: &str) -> Vec<u8> {
    archive(&[("f", content)])
}

fn with_two_archives() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.write("a.kiss", holding("one")).write("b.kiss", holding("two"));
    sandbox
}

/// A member of a tar, whose header states `size` whatever follows it.
fn member(kind: EntryType, name: &str, link: &str, size: usize, content: &[u8]) -> Vec<u8> {
    let mut header = Header::new_gnu();
    header.set_entry_type(kind);
    header.set_path(name).unwrap();
    header.set_link_name_literal(link).unwrap();
    header.set_size(size as u64);
    header.set_cksum();
    let mut bytes = [header.as_bytes(), content].concat();
    bytes.resize(bytes.len().next_multiple_of(512), 0);
    bytes
}

fn file(name: &str, content: &[u8]) -> Vec<u8> {
    member(EntryType::Regular, name, "", content.len(), content)
}

fn tar(members: &[Vec<u8>]) -> Vec<u8> {
    [members.concat(), vec![0; 1024]].concat()
}

#[test]
fn a_zip_behind_other_bytes_is_sound_with_or_without_corrected_offsets() {
    let sandbox = with_two_archives();
    if !sandbox.has_program("zip") {
        return;
    }
    sandbox.write("stub", [&b"MZ"[..], &noise(1, 70_000)].concat()).write("certificate", noise(2, 5000));
    sandbox.ok("zip -q plain.zip ?.kiss; zip -q -fz wide.zip ?.kiss; mkdir d");
    for line in [
        "cat stub plain.zip > d/p",
        "cat stub wide.zip > d/p",
        "cat stub plain.zip > p.zip; zip -qA p.zip; mv p.zip d/p",
        "cat stub plain.zip certificate > d/p",
        "(echo '#!/bin/sh'; cat plain.zip) > d/p",
        "(printf PK00; cat plain.zip) > d/p",
        "(printf PK00; cat plain.zip) > p.zip; zip -qA p.zip; mv p.zip d/p",
        "zip -q -s 1m p.zip ?.kiss; mv p.zip d/p",
    ] {
        sandbox.ok(&format!("{line}; fmtx cat d/p/a.kiss f; fmtx cat -r d p/b.kiss/f")).prints("onetwo").says_nothing();
    }
}

#[test]
fn a_zip_past_4_gib_without_zip64() {
    const LARGE: u64 = (1 << 32) + 1000;
    let mut zip = Zip::default();
    zip.stored("a.kiss", &holding("one")).stored("large", &[0; LARGE as u32 as usize]);
    let gap = zip.position();
    let bytes = zip.stored("b.kiss", &holding("two")).bytes();
    let sandbox = Sandbox::new();
    // Every number in it is right but for its high bits.
    let file = File::create(sandbox.path("p.zip")).unwrap();
    file.write_all_at(&bytes[..gap as usize], 0).unwrap();
    file.write_all_at(&bytes[gap as usize..], gap + (1 << 32)).unwrap();
    sandbox.ok("fmtx cat p.zip/a.kiss f; fmtx cat p.zip/b.kiss f").prints("onetwo").says_nothing();
}

#[test]
fn a_zip_from_a_ql_has_names_in_its_character_set() {
    let mut bytes = Zip::default().stored(b"Gr\x8cfica", &holding("one")).bytes();
    let directory = memchr::memmem::find(&bytes, b"PK\x01\x02").unwrap();
    bytes[directory + 5] = 12;
    Sandbox::new().write("p.zip", bytes).ok("fmtx list -r p.zip").prints("Gráfica/f\n").says_nothing();
}

#[test]
fn a_name_that_differs_between_the_directory_and_the_header_is_a_finding() {
    let mut bytes = Zip::default().stored("a.kiss", &holding("one")).bytes();
    let in_directory = memchr::memmem::rfind(&bytes, b"a.kiss").unwrap();
    bytes[in_directory] = b'c';
    let run = Sandbox::new().write("p.zip", bytes).sh("fmtx cat p.zip f");
    run.exits(1).prints("one").says("p.zip/c.kiss").says("its header in the zip says a.kiss");
}

#[test]
fn the_command_that_is_given_for_a_spanned_zip_works() {
    let sandbox = Sandbox::new();
    if !sandbox.has_program("zip") {
        return;
    }
    let content = noise(1, 100_000);
    sandbox.write("a.kiss", archive(&[("f", &content)])).ok("mkdir d; zip -q -s 64k d/NAME.zip a.kiss");
    let hint = "zip -s0 NAME.zip --out whole.zip";
    for part in ["z01", "zip"] {
        sandbox.sh(&format!("fmtx list d/NAME.{part}")).exits(3).says(hint);
    }
    sandbox.sh("cp fixtures/sample.kiss d; fmtx list -r d").exits(1).says("d/NAME.zip: ").says(hint);
    assert!(sandbox.ok(&format!("cd d; {hint} >&2; fmtx cat whole.zip f")).stdout == content);
}

#[test]
fn the_parts_of_a_spanned_zip_may_be_joined_as_they_are() {
    let sandbox = Sandbox::new();
    if !sandbox.has_program("zip") {
        return;
    }
    for number in 0..5 {
        sandbox.write(format!("{number}.kiss"), archive(&[("f", noise(number, 50_000 * number as usize))]));
    }
    sandbox.ok("zip -q -s 64k p.zip ?.kiss; cat p.z?? > whole; fmtx verify -r whole").shows("5 intact").says_nothing();
    sandbox.sh("rm p.z02; cat p.z?? > holed; fmtx verify -r holed").exits(1);
}

#[test]
fn tars_that_gnu_tar_reads_are_not_damaged() {
    let sandbox = with_two_archives();
    let both = "fmtx cat -r p a.kiss/f b.kiss/f";
    for format in ["gnu", "pax"] {
        sandbox.ok(&format!("tar --format={format} -V label -cf p ?.kiss; {both}")).prints("onetwo").says_nothing();
    }
    sandbox.ok(&format!("(tar -c a.kiss; tar -c b.kiss) > p; {both}")).prints("onetwo").says("warning: p: another tar");
    sandbox
        .ok(&format!("(tar -c ?.kiss; echo signed) > p; {both}"))
        .prints("onetwo")
        .says("warning: p: the tar is followed");
    let one = holding("one");
    let with_sizes = [
        member(EntryType::Directory, "d", "", 4096, b""),
        file("d/first", &one),
        member(EntryType::Link, "a.kiss", "d/first", one.len(), b""),
        file("b.kiss", &holding("two")),
    ];
    sandbox.write("p", tar(&with_sizes)).ok(both).prints("onetwo").says_nothing();
}

#[test]
fn a_last_member_that_is_sparse_in_many_pieces() {
    let sandbox = Sandbox::new();
    let content: Vec<_> = (0..60).flat_map(|seed| [noise(seed, 4096), vec![0; 16_384]].concat()).collect();
    sandbox.write("whole", archive(&[("f", &content)])).ok("cp --sparse=always whole a.kiss");
    for form in ["--format=gnu", "--format=oldgnu", "--sparse-version=0.0", "--sparse-version=0.1", "--format=pax"] {
        let pax = if form.contains("version") { "--format=pax" } else { "" };
        let run = sandbox.ok(&format!("tar -S {pax} {form} -cf p a.kiss && fmtx cat p/a.kiss f")).says_nothing();
        assert!(run.stdout == content, "{form}");
    }
}

#[test]
fn a_hard_link_means_the_member_before_it() {
    let members = [file("a", &holding("old")), member(EntryType::Link, "b", "a", 0, b""), file("a", &holding("new"))];
    Sandbox::new().write("p", tar(&members)).ok("fmtx cat p/b f; fmtx cat p/a f").prints("oldnew");
}

#[test]
fn zeros_after_a_tar_are_a_loss_unless_padding_to_a_record_explains_them() {
    let sandbox = Sandbox::new();
    let member = file("a", &holding("one"));
    let padded = |blocks: usize| {
        let mut tar = member.clone();
        tar.resize(blocks * 512, 0);
        sandbox.write("p", tar).sh("fmtx verify --json p")
    };
    for blocks in [member.len() / 512 + 2, 16, 20, 32, 126, 2048] {
        assert_eq!(padded(blocks).exits(0).findings(), [""; 0], "{blocks}");
    }
    padded(4096).exits(0).finds("truncated none");
    for blocks in [21, 40, 127, 420, 3 * 2048] {
        padded(blocks).exits(1).finds("truncated incomplete");
    }
}
