//! What a replaced file keeps, and what shows that a kept one is a loss.

use crate::sandbox::Sandbox;
use crate::support::ebakup::Storage;
use crate::support::kiss::archive;
use crate::writing::{AS_USER, for_another_user};

/// ATBU stores times, and neither modes nor owners.
const STORE: &str = "fixtures/atbak/key/store --key-file fixtures/atbak/key/exported.json --strip-components 3";

#[test]
fn a_replaced_file_keeps_its_mode_unless_the_entry_has_one() {
    for option in ["--overwrite", "--update"] {
        let sandbox = Sandbox::new();
        sandbox.write("a", archive(&[("private", "1"), ("script", "2"), ("link", "3")]));
        sandbox.ok("echo > private; echo > script; chmod 600 private; chmod 775 script; ln -s key link");
        sandbox.ok(&format!("fmtx extract a {option}")).says_nothing();
        sandbox.ok("stat -c %a private script link; cat private script link").prints("600\n775\n644\n123");
        Storage::new(sandbox.path("s")).with(&["unix-access:0640"]).file(0, "private", "4").finish();
        sandbox.ok(&format!("fmtx extract s {option}; stat -c %a private")).prints("640\n");
    }
}

#[test]
fn new_content_gets_no_set_id_bit_unasked() {
    let sandbox = Sandbox::new();
    let replace = "echo > f; chmod 4755 f; fmtx extract a --overwrite";
    sandbox.write("a", archive(&[("f", "1")]));
    sandbox.ok(&format!("{replace}; stat -c %a f")).says("lost their set-id bits").prints("755\n");
    sandbox.ok(&format!("{replace} --same-owner; stat -c %a f")).says_nothing().prints("4755\n");
}

#[test]
fn a_replaced_file_keeps_its_owner_as_far_as_the_user_may() {
    let Some(sandbox) = for_another_user() else { return };
    let theirs = "rm -f f; echo > f; chown 1000:2000 f; chmod 660 f";
    let show = "stat -c '%a %u %g' f";
    sandbox.write("a", archive(&[("f", "1")]));
    sandbox.ok(&format!("{theirs}; fmtx extract a --update; {show}")).prints("660 1000 2000\n");
    sandbox.ok(&format!("{theirs}; {AS_USER} ./fmtx extract a --overwrite; {show}")).prints("660 65534 65534\n");
    let in_group = AS_USER.replace("--clear-groups", "--groups 2000");
    sandbox.ok(&format!("{theirs}; {in_group} ./fmtx extract a --overwrite; {show}")).prints("660 65534 2000\n");
    Storage::new(sandbox.path("s")).with(&["owner:3000"]).file(0, "f", "2").finish();
    sandbox
        .ok(&format!("{theirs}; fmtx extract s --overwrite --no-same-owner; {show}"))
        .says_nothing()
        .prints("660 1000 2000\n");
    sandbox.ok(&format!("{theirs}; fmtx extract s --overwrite; {show}")).prints("660 3000 2000\n");
}

#[test]
fn update_counts_the_newer_files_that_it_replaces() {
    let sandbox = Sandbox::new();
    sandbox
        .ok(&format!("fmtx extract {STORE} -C out; cd out; echo | tee notes/todo.txt logs/server.log notes/new.txt"));
    sandbox.ok("touch -d 1990-01-01 out/notes/new.txt; touch out/photos/best/copy.jpg");
    sandbox.ok(&format!("fmtx extract {STORE} -C out --update --dry-run")).says("would replace 2 files newer");
    let run = sandbox.ok(&format!("fmtx extract {STORE} -C out --update")).says("replaced 2 files newer");
    assert_eq!(run.stderr.lines().count(), 1);
    sandbox.ok(&format!("fmtx extract {STORE} -C out --update")).says_nothing();
}

#[test]
fn what_a_power_cut_leaves_is_a_loss_that_update_mends() {
    let sandbox = Sandbox::new();
    let resume = format!("fmtx extract {STORE} -C out --skip-existing");
    sandbox.ok(&format!("fmtx extract {STORE} -C whole; cp -a whole out; {resume}")).says_nothing();
    sandbox.ok("cd out; : > notes/todo.txt; truncate -s 4096 logs/server.log; touch -r {../whole/,}logs/server.log");
    for line in [resume.clone(), format!("{resume} --dry-run")] {
        let run = sandbox.sh(&line).exits(1).says("--update");
        run.says("notes/todo.txt: ").says("is empty").says("logs/server.log: ").says("4096 of ");
    }
    sandbox.ok(&format!("fmtx extract {STORE} -C out --update"));
    assert!(sandbox.tree("out") == sandbox.tree("whole"));
    sandbox.ok(&format!("echo edited >> out/notes/todo.txt; {resume}")).says("warning: ").says("1 kept file");
}

#[test]
fn an_empty_file_is_a_loss_where_the_entry_has_no_time_or_no_size() {
    let sandbox = Sandbox::new();
    sandbox.write("a", archive(&[("full", "1"), ("empty", "")])).ok("touch full empty sample.csv");
    sandbox.ok("fmtx extract a empty --skip-existing").says_nothing();
    sandbox.sh("fmtx extract a --skip-existing").exits(1).says("full: ");
    sandbox.sh("fmtx extract fixtures/sample_dbf --skip-existing").exits(1).says("sample.csv: ");
}

#[test]
fn the_same_command_again_fills_the_gaps_and_touches_nothing_else() {
    let sandbox = Sandbox::new();
    let mut storage = Storage::new(sandbox.path("s"));
    storage
        .with(&["unix-access:0644"])
        .file(0, "f", "1")
        .file(0, "g", "2")
        .symlink(0, "link", "f")
        .special(0, "fifo", b'P')
        .finish();
    sandbox.ok("fmtx extract s -C out && rm out/g && chmod 600 out/f && touch -d @5 out/f");
    sandbox.ok("fmtx extract s -C out --dry-run").prints("g\n").says_nothing();
    sandbox.ok("fmtx extract s -C out && stat -c '%a %Y' out/f && cat out/g").prints("600 5\n2").says_nothing();
    sandbox.ok("printf 3 > out/g; ln -sf g out/link");
    sandbox.sh("fmtx extract s -C out").exits(1).says("g: skipped").says("link: skipped").says("--update");
    for input in
        ["sample.kiss", "sample_dbf", "sample.atbak", "sample.mdv", "sample.mdv -r", "sample_dbf --table sqlite"]
    {
        let line = format!("fmtx extract -q fixtures/{input} -C new");
        sandbox.ok(&format!("rm -rf new; {line} && {line}")).says_nothing();
    }
}

#[test]
fn a_file_that_another_copy_gave_is_present_the_next_time() {
    let sandbox = Sandbox::new();
    let sound = archive(&[("f", "some content")]);
    let at = memchr::memmem::find(&sound, b"some").unwrap();
    sandbox.write("a", &sound).write("b", &sound).flip("a", at).sh("fmtx extract a --with b -C out").exits(1);
    let run = sandbox.sh("fmtx extract a --with b -C out --json").shows(r#""outcome":"present""#);
    assert_eq!(run.findings(), ["f checksum-mismatch repaired"]);
}
