//! Landlock, and the folders that it needs: the target and `TMPDIR`.

use crate::sandbox::Sandbox;
use crate::support::atbak::{Form, Row};
use crate::support::kiss::archive;
use crate::support::{gzip, noise};

fn has_landlock(sandbox: &Sandbox) -> bool {
    let probe = "strace -qq -e trace=landlock_restrict_self fmtx list fixtures/sample.kiss 2>&1 | grep '= 0$'";
    sandbox.has("strace and Landlock", probe)
}

#[test]
fn the_folders_of_the_rules_stay_open() {
    let sandbox = Sandbox::new();
    if !has_landlock(&sandbox) {
        return;
    }
    for command in ["extract fixtures/sample.kiss -C out", "create out/a key"] {
        let trace = "strace -qq -y -e trace=landlock_add_rule,landlock_restrict_self,openat,open,close";
        let calls = sandbox.ok(&format!("mkdir -p t; TMPDIR=$PWD/t {trace} fmtx {command} 2>&1")).text();
        let handles = calls.lines().filter(|call| call.contains("O_PATH")).filter_map(|call| call.rsplit_once("= "));
        let handles: Vec<_> = handles.map(|(_, handle)| handle).collect();
        for folder in ["/out>", "/t>"] {
            let handle = handles.iter().find(|handle| handle.ends_with(folder)).unwrap();
            assert!(!calls.contains(&format!("close({handle})")), "{calls}");
        }
    }
}

#[test]
fn a_denied_write_names_the_way_out_of_the_sandbox() {
    let sandbox = Sandbox::new();
    if !has_landlock(&sandbox) {
        return;
    }
    let denied = "setpriv --bounding-set=-dac_override";
    let denied = if sandbox.sh(&format!("{denied} true")).code == 0 { denied } else { "" };
    sandbox.write("a", archive(&[("d/f", "1")])).write("large", gzip(&archive(&[("f", noise(1, 2 << 20))])[..]));
    sandbox.ok("mkdir -p closed out/d; chmod 555 closed out/d");
    for command in ["extract a -C closed", "extract a -C out", "create closed/a key", "verify large"] {
        let line = format!("TMPDIR=closed {denied} fmtx {command}");
        sandbox.sh(&line).says("Permission denied").says("FMTX_NO_SANDBOX=1");
        let run = sandbox.sh(&format!("FMTX_NO_SANDBOX=1 {line}")).says("Permission denied");
        assert!(!run.stderr.contains("FMTX_NO_SANDBOX"), "{}", run.stderr);
    }
    let count = "strace -qq -e trace=landlock_restrict_self fmtx list a 2>&1 > /dev/null | wc -l";
    sandbox.ok(&format!("for FMTX_NO_SANDBOX in 1 0 ''; do export FMTX_NO_SANDBOX; {count}; done")).prints("0\n1\n1\n");
}

#[test]
fn an_empty_tmpdir_is_as_none() {
    let sandbox = Sandbox::new();
    sandbox.write("f", noise(1, 3 << 20));
    sandbox.ok("fmtx create - f | gzip -1 | TMPDIR= fmtx cat - | cmp - f").says_nothing();
}

#[test]
fn an_unusable_tmpdir_is_no_damage() {
    let sandbox = Sandbox::new();
    let large = archive(&[("f", noise(1, 2 << 20))]);
    Row::stored(&sandbox.path("s"), 0, "/large", &large, Form::default());
    sandbox.write("d/a.kiss.gz", gzip(&large[..])).write("outer", archive(&[("inner", &large)]));
    if !sandbox.has_program("zip") {
        return;
    }
    sandbox.ok("zip -qr s.zip s; truncate -s 2M s/*/*.atbak; zip -qr zeros.zip s; zip -qr d.zip d");
    for input in ["d/a.kiss.gz", "-r d", "d.zip", "-r d.zip", "zeros.zip", "--carve d/a.kiss.gz"] {
        for command in ["verify", "extract -C out", "cat", "export"] {
            let run = sandbox.sh(&format!("TMPDIR=absent fmtx {command} {input} > /dev/null")).exits(3);
            let run = run.says("temporary file in absent (TMPDIR): No such file");
            assert!(!run.stderr.contains("damage"), "{command} {input}: {}", run.stderr);
        }
    }
    sandbox.sh("TMPDIR=absent fmtx detect -r d").exits(3).says("TMPDIR");
}

#[test]
fn a_failing_run_leaves_a_new_target_to_another_that_shares_it() {
    let sandbox = Sandbox::new();
    // A run has made its target by the time that it opens its input, which is when the shell's `exec` returns.
    let start = "mkfifo bad good; fmtx extract bad -C new/out & first=$!; exec 3> bad; fmtx extract good -C new/out 3>&- & exec 4> good";
    let finish = "echo junk >&3; exec 3>&-; wait $first; cat fixtures/sample.kiss >&4; exec 4>&-; wait $!";
    sandbox.ok(&format!("{start}; {finish}"));
    sandbox.ok("fmtx extract fixtures/sample.kiss -C alone; diff -r alone new/out");
    sandbox.sh("echo junk | fmtx extract - -C other/out").exits(3);
    assert!(!sandbox.path("other").exists());
}
