//! The five promises of extraction.

use crate::sandbox::Sandbox;
use crate::support::ebakup::{Storage, content_path};
use crate::support::kiss::archive;
use crate::support::noise;

#[test]
fn no_name_leads_outside_and_none_costs_its_content() {
    let (sandbox, long) = (Sandbox::new(), "n".repeat(300));
    let names = ["../up", "/root", "same", "same", "same/below", "a\\/b", "nul\0", "", "d/", "./d/../.", &long];
    let files: Vec<_> = names.iter().enumerate().map(|(number, name)| (name, number.to_string())).collect();
    let run = sandbox.write("a", archive(&files)).ok("fmtx extract a -C in/out; ls in").prints("out\n");
    assert_eq!(run.stderr.matches("warning").count(), names.len() - 1);
    let short = format!("{}-{:08x}", &long[..246], crc32fast::hash(long.as_bytes()));
    let written = [
        "%2E%2E/up",
        "root",
        "same",
        "same~2",
        "same~3/below",
        "a%2Fb",
        "nul%00",
        "unnamed",
        "d/unnamed",
        "d/%2E%2E/%2E",
        &short,
    ];
    assert_eq!(
        sandbox.files("in/out"),
        written.iter().enumerate().map(|(number, name)| (name.to_string(), number.to_string().into())).collect()
    );
}

#[test]
fn a_symlink_in_the_archive_is_never_followed() {
    let sandbox = Sandbox::new();
    Storage::new(sandbox.path("s")).symlink(0, "d", "../away").folder(8, 0, "d").file(8, "f", "x").finish();
    sandbox.ok("mkdir away; fmtx extract s -C out && fmtx extract s -C out --overwrite && ls away").prints("");
    assert_eq!(sandbox.names("out"), ["d~2/f"]);
}

#[test]
fn a_symlink_in_the_target_is_never_followed_even_to_overwrite() {
    let sandbox = Sandbox::new();
    sandbox
        .write("a", archive(&[("d/e/f", "new"), ("link", "new"), ("hard", "new"), ("folder", "new")]))
        .write("away/kept", "mine");
    sandbox.ok("mkdir -p out/folder; ln -s ../away out/d; ln -s ../away/kept out/link; ln away/kept out/hard");
    sandbox
        .sh("fmtx extract --json a -C out --overwrite")
        .exits(1)
        .finds("d/e/f exists lost")
        .finds("folder exists lost");
    sandbox.ok("ls away; cat away/kept out/link out/hard").prints("kept\nminenewnew");
}

#[test]
fn many_names_of_one_file_are_all_overwritten() {
    let sandbox = Sandbox::new();
    let files: Vec<_> = (0..12).map(|number| (format!("f{number}"), "new")).collect();
    sandbox.write("a", archive(&files)).write("kept", "mine");
    sandbox.ok("mkdir out; for number in $(seq 0 11); do ln kept out/f$number; done");
    sandbox.ok("fmtx extract a -C out --overwrite -j 2 && cat kept out/*").prints(&format!("mine{}", "new".repeat(12)));
}

#[test]
fn an_existing_file_is_kept_skipped_or_replaced_as_asked() {
    let sandbox = Sandbox::new();
    sandbox.write("a", archive(&[("f", "new"), ("g", "new")])).write("out/f", "mine");
    sandbox.sh("fmtx extract a -C out --dry-run").exits(1).prints("g\n");
    sandbox.sh("fmtx extract --json a -C out").exits(1).finds("f exists lost");
    sandbox.ok("fmtx extract a -C out --skip-existing && cat out/*").says("--update").prints("minenew");
    sandbox.ok("fmtx extract a -o out --overwrite && cat out/* && ls -A out").prints("newnewf\ng\n");
}

#[test]
fn a_damaged_file_replaces_nothing_and_its_partial_takes_no_other_name() {
    let sandbox = Sandbox::new();
    sandbox.write("a", archive(&[("f", "bad"), ("f.partial", "real")])).flip("a", 512).write("out/f", "mine");
    sandbox.sh("fmtx extract a -C out --overwrite --keep-partial").exits(1).says("kept as f~2.partial");
    sandbox.ok("cat out/f out/f.partial").prints("minereal");
}

#[test]
fn what_can_be_read_of_a_damaged_file_is_kept_and_described() {
    let (sandbox, content) = (Sandbox::new(), noise(1, 9000));
    sandbox.write("a", archive(&[("f", &content)])).flip("a", 600);
    sandbox.sh("fmtx extract a -C out").exits(1).says("kept as .partial, any part may be wrong");
    assert_eq!(sandbox.read("out/f.partial")[100..], content[100..]);
    sandbox.write("out/f.partial", "mine").sh("fmtx extract a -C out").exits(1).says("its .partial exists already");
    assert_eq!(sandbox.read("out/f.partial"), b"mine");
    for (options, names) in [("--keep-partial --no-partial", ""), ("--no-partial --keep-partial", "f.partial\n")] {
        sandbox.sh(&format!("rm -r out; fmtx extract a -C out {options}; ls out")).prints(names);
    }
    Storage::new(sandbox.path("s")).file(0, "f", &content).finish();
    let stored = content_path(&sandbox.path("s"), &content);
    sandbox.write(&stored, &content[..4000]).sh("fmtx extract s -C cut").exits(1).says("5000 bytes lost");
    sandbox.write(&stored, "").sh("fmtx extract s -C empty; ls empty").prints("");
}

#[test]
fn the_input_is_never_overwritten() {
    let (sandbox, bytes) = (Sandbox::new(), archive(&[("a", "new")]));
    sandbox.write("a", &bytes).sh("fmtx extract a --overwrite").exits(1).says("would replace the input");
    assert_eq!(sandbox.read("a"), bytes);
}

#[test]
fn a_dry_run_makes_nothing() {
    let sandbox = Sandbox::new();
    sandbox
        .ok("fmtx extract fixtures/sample.kiss --strip-components 2 --dry-run -C out")
        .prints("0.txt\n1.txt\n")
        .says("hello.txt: skipped");
    assert!(!sandbox.path("out").exists());
}

#[test]
fn a_stored_mode_is_exact_and_otherwise_the_umask_decides() {
    let sandbox = Sandbox::new();
    Storage::new(sandbox.path("s"))
        .file(0, "a", "")
        .with(&["unix-access:6777"])
        .file(0, "b", "")
        .with(&["unix-access:1555"])
        .folder(8, 0, "c")
        .file(8, "f", "")
        .finish();
    sandbox.ok("umask 027; fmtx extract s -C out; stat -c %a out/*").prints("640\n777\n1555\n");
}

#[test]
fn owners_and_set_id_bits_need_same_owner_and_an_owner_that_exists() {
    let sandbox = Sandbox::new();
    if sandbox.has("root", "test $(id -u) = 0") {
        let mut storage = Storage::new(sandbox.path("s"));
        storage.with(&["user:nobody", "group:123", "unix-access:6755"]).file(0, "a", "");
        storage.with(&["owner:no-such-user", "unix-access:6755"]).file(0, "b", "").finish();
        sandbox
            .ok("fmtx extract s --same-owner -C out; stat -c '%U %g %a' out/*")
            .prints("nobody 123 6755\nroot 0 755\n")
            .says("no user no-such-user");
    }
}

#[test]
fn nothing_depends_on_the_number_of_threads() {
    let sandbox = Sandbox::new();
    let files: Vec<_> =
        (0..3000).map(|number| (format!("d{}/f{}", number % 7, number % 400), number.to_string())).collect();
    sandbox.write("a", archive(&files));
    (0..3000).step_by(97).for_each(|number| _ = sandbox.flip("a", (59 + number) * 512));
    let run = |threads: usize| {
        let run = sandbox.sh(&format!("rm -rf out; mkdir -p out/d1; touch out/d1/f1; fmtx verify -v -j {threads} --json a; fmtx extract -v -j {threads} a --keep-partial -C out"));
        (run.code, run.stdout, run.stderr, sandbox.files("out"))
    };
    let alone = run(1);
    assert!(alone.0 == 1 && alone.3.len() == 3000 && alone.2.contains("fails its checksum") && alone.2.contains("~2"));
    assert!([2, 7].into_iter().all(|threads| run(threads) == alone));
}
