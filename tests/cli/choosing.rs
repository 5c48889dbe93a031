//! Patterns as people type them, and what they are told when one matches nothing.

use crate::sandbox::Sandbox;
use crate::support::atbak::{Form, HISTORY, Row, json_history};
use crate::support::kiss::archive;

fn with_spellings() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.write("a", archive(&["cre\u{300}me", "über", "one.jpg", "TWO.JPG", "x/cache/y"].map(|name| (name, name))));
    sandbox
}

#[test]
fn case_and_unicode_forms() {
    let sandbox = with_spellings();
    sandbox.ok("fmtx list -i a '*.jpg' ÜBER CRÈME --exclude One.*").prints("cre\u{300}me\nüber\nTWO.JPG\n");
    sandbox.ok(r"fmtx cat a crème 'C:\x\cache'; fmtx cat -i a two.jpg").prints("cre\u{300}mex/cache/yTWO.JPG");
}

#[test]
fn a_pattern_that_matches_nothing_gets_its_likeliest_cause() {
    let sandbox = with_spellings();
    for (pattern, cause) in [
        ("two.jpg", "with -i"),
        ("key", "fmtx takes one INPUT"),
        ("'[a'", "a [ has no ]"),
        ("nope", "nothing matches nope\n"),
    ] {
        sandbox.sh(&format!("fmtx list a {pattern}")).exits(1).says(cause);
    }
    sandbox.sh("fmtx cat fixtures/ebakup/storage 'notes/gone later.txt'").exits(1).says("--snapshot 1");
}

#[test]
fn only_ten_snapshots_are_searched_for_it() {
    let sandbox = Sandbox::new();
    let rows: Vec<_> = (0..12)
        .map(|number| [Row::stored(&sandbox.path("s"), 0, &format!("/f{number}"), b"x", Form::default())])
        .collect();
    sandbox.write(format!("s/{HISTORY}"), json_history(&rows.iter().map(|row| &row[..]).collect::<Vec<_>>()));
    sandbox
        .sh("fmtx list s f1 f0")
        .exits(1)
        .says("f1; the last backup to hold it is --snapshot 2")
        .says("f0; nor in the 10 snapshots before");
}

#[test]
fn an_exclude_that_misses_by_a_mistake_is_a_warning() {
    let sandbox = with_spellings();
    sandbox.ok("fmtx list a --exclude cache --exclude '{a'").says("'*/cache' would match").says("no valid glob");
    sandbox.ok("fmtx list a --exclude '*.bak'").says_nothing();
}
