//! Signals, interrupted calls and streams that do not block.

use crate::sandbox::Sandbox;
use crate::support::kiss::archive;
use crate::support::noise;

/// Starts `fmtx cat a` on a pipe that it fills, after `setup`. Then runs `then`, and prints how much came and how it ended.
fn with_full_pipe(setup: &str, then: &str) -> Option<String> {
    let sandbox = Sandbox::new();
    let script = format!(
        "import os, signal, subprocess, time\n\
         r, w = os.pipe()\n\
         for s in signal.SIGINT, signal.SIGHUP: signal.signal(s, signal.SIG_DFL)\n\
         {setup}\n\
         child = subprocess.Popen(['fmtx', 'cat', 'a'], stdout=w)\n\
         os.close(w); os.read(r, 1)\n\
         {then}\n\
         print(1 + len(open(r, 'rb').read()) == 3 << 20, child.wait())\n"
    );
    sandbox.write("a", archive(&[("f", noise(1, 3 << 20))])).write("script.py", script);
    sandbox.has_program("python3").then(|| sandbox.ok("python3 script.py").says_nothing().text())
}

#[test]
fn fmtx_dies_of_the_signal_so_that_a_shell_loop_stops() {
    for (name, number) in [("SIGINT", 2), ("SIGTERM", 15), ("SIGHUP", 1)] {
        if let Some(said) = with_full_pipe("", &format!("child.send_signal(signal.{name}); child.wait()")) {
            assert_eq!(said, format!("False -{number}\n"));
        }
    }
}

#[test]
fn a_signal_that_was_ignored_stays_so() {
    let ignore = "for s in signal.SIGINT, signal.SIGHUP: signal.signal(s, signal.SIG_IGN)";
    if let Some(said) =
        with_full_pipe(ignore, "child.send_signal(signal.SIGINT); child.send_signal(signal.SIGHUP); time.sleep(0.2)")
    {
        assert_eq!(said, "True 0\n");
    }
}

#[test]
fn a_stdout_that_does_not_block_is_waited_for() {
    if let Some(said) = with_full_pipe("os.set_blocking(w, False)", "time.sleep(0.2)") {
        assert_eq!(said, "True 0\n");
    }
}

#[test]
fn every_other_call_may_be_interrupted() {
    let sandbox = Sandbox::new();
    if sandbox.has("strace", "strace -qq -o /dev/null true") {
        // The loader's own calls come first, and it does not retry. Nor does the C library when it looks up an owner.
        let inject = "-e inject=write,mkdirat,linkat,fchmod,utimensat,symlinkat,renameat2:error=EINTR:when=1+2 -e inject=read,pread64,openat:error=EINTR:when=12+2";
        let strace = format!("strace -qq -o /dev/null {inject} fmtx");
        sandbox.ok(&format!("{strace} extract -j 1 fixtures/ebakup/storage --no-same-owner -C out")).says_nothing();
        sandbox.assert_tree("out", "ebakup/snapshot3.json", 0);
        sandbox.ok(&format!(
            "{strace} create -j 1 a out/notes out/photos && fmtx create - out/notes out/photos | cmp - a"
        ));
    }
}
