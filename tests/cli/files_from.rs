//! `--files-from` for the commands that take patterns.

use crate::sandbox::Sandbox;
use crate::support::ebakup::Storage;

fn storage() -> Sandbox {
    let sandbox = Sandbox::new();
    let mut storage = Storage::new(sandbox.path("s"));
    storage.folder(8, 0, "d").file(8, "in", "1").file(0, "a", "2").file(0, "[a]", "3").file(0, "b c", "4").finish();
    sandbox
}

#[test]
fn every_command_takes_exactly_the_listed_paths() {
    let sandbox = storage();
    sandbox.write("list", "\u{feff}b c\r\n\r\n[a]\r\nd/\r\n");
    sandbox.ok("fmtx list s --files-from list").prints("d/\nd/in\n[a]\nb c\n");
    sandbox.ok("fmtx cat s a --files-from - < list").prints("2431");
    sandbox.ok("fmtx export s --files-from list --exclude d | tar tf -").prints("[a]\nb c\n");
    sandbox.ok("fmtx find s --files-from list | wc -l").prints("3\n");
    sandbox.ok("fmtx extract s --files-from list -C out; fmtx compare s out --files-from list").prints("");
    assert_eq!(sandbox.names("out"), ["[a]", "b c", "d/in"]);
}

#[test]
fn a_listed_path_is_never_a_glob_and_an_empty_list_takes_nothing() {
    let sandbox = storage();
    sandbox.write("globs", "*\nin\n").write("empty", "");
    for command in ["list s", "cat s", "find s", "extract s -C out", "compare s ."] {
        sandbox.sh(&format!("fmtx {command} --files-from globs")).exits(1).prints("");
        sandbox.ok(&format!("fmtx {command} --files-from empty")).prints("").says_nothing();
    }
    assert_eq!(sandbox.names("out"), [""; 0]);
    assert_eq!(
        sandbox.sh("fmtx extract --json s --files-from globs -C out").findings(),
        ["* no-match lost", "in no-match lost"]
    );
}

#[test]
fn names_may_end_in_nul_and_stdin_is_not_shared() {
    let sandbox = storage();
    sandbox.ok("fmtx list -0 s 'b*' a | fmtx cat s -0 --files-from -").prints("24");
    sandbox.ok("printf 'a\\0' | fmtx list -0 s --files-from -").prints("a\0");
    sandbox.ok("printf 'a\\0' | fmtx list -0 --json s --files-from -").shows(r#""path":"a""#);
    for line in ["list -0 --json s", "cat -0 s a", "list - --files-from -", "list s --files-from - --key-file -"] {
        sandbox.sh(&format!("fmtx {line}")).exits(2);
    }
    sandbox.sh("fmtx list s --files-from absent").exits(3).says("--files-from absent");
}
