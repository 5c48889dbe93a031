//! Restoring onto real exFAT and NTFS, through FUSE.

use crate::sandbox::{Run, Sandbox};
use crate::support::kiss::archive;

pub const EXFAT: &str = "mkfs.exfat disk && mount -o loop -t exfat-fuse disk m";
pub const NTFS: &str = "mkntfs -Q -F disk && lowntfs-3g -o windows_names,ignore_case disk m";
const POSIX_NTFS: &str = "mkntfs -Q -F disk && ntfs-3g disk m";
const CONTENTS: &str = "find m -type f -exec cat {} + | fold -w1 | sort | tr -d '\\n'";

/// Runs `line` with an empty file system at `m`. `None`, after saying so, if that cannot be had.
pub fn on_disk(sandbox: &Sandbox, mount: &str, line: &str) -> Option<Run> {
    let script = |line: &str| {
        let setup = format!(
            "PATH=$PATH:/sbin:/usr/sbin; mkdir -p m; rm -f disk; truncate -s 32M disk; {{ {mount}; }} &> /dev/null"
        );
        sandbox.write("script", format!("{setup} || exit 99\ntrap 'umount -l m' EXIT\n{line}"));
        "unshare -m bash -o pipefail script"
    };
    sandbox.has("root, FUSE, exfat-fuse and ntfs-3g", script("true")).then(|| sandbox.sh(script(line)))
}

fn numbered(names: &[&str]) -> Vec<u8> {
    archive(&names.iter().zip(1..).map(|(name, number)| (*name, number.to_string())).collect::<Vec<_>>())
}

#[test]
fn case_twins_stay_apart_under_every_option_and_on_a_resumed_run() {
    let sandbox = Sandbox::new();
    sandbox.write("a", numbered(&["Notes", "NOTES", "d/über", "d/ÜBER", "D/über", "notes~2"]));
    for mount in [EXFAT, NTFS] {
        let extracts = ["-j 1", "--overwrite -j 8", "--skip-existing", "--update"]
            .map(|option| format!("fmtx extract a -C m {option} && {CONTENTS}"));
        let line = format!(
            "{} && rm -r m/* && {} && cat m/NOTES~2 m/D~2/*",
            extracts.join(" && "),
            extracts[1..].join(" && ")
        );
        if let Some(run) = on_disk(&sandbox, mount, &line) {
            run.exits(0).says("NOTES: written as NOTES~2").prints(&format!("{}25", "123456".repeat(7)));
        }
    }
}

#[test]
fn names_that_a_disk_refuses_are_encoded_and_no_others() {
    let sandbox = Sandbox::new();
    sandbox.write(
        "a",
        numbered(&["12:45.txt", "aux.c", "why?/x", "dot.", "space ", "a\u{1}b", "12%3A45.txt", "日😀", "con/nul"]),
    );
    let line = format!(
        "fmtx extract a -C m && fmtx extract a -C m --skip-existing 2> /dev/null && {CONTENTS} && ls -A m | wc -l"
    );
    for (mount, encoded) in [(EXFAT, "why%3F/x"), (NTFS, "au%78.c"), (POSIX_NTFS, "")] {
        if let Some(run) = on_disk(&sandbox, mount, &line) {
            let run = run.exits(0).says(encoded).prints("1234567899\n");
            assert_eq!(run.stderr.is_empty(), encoded.is_empty());
        }
    }
}

#[test]
fn a_dry_run_foresees_windows_names_and_writes_nothing() {
    let sandbox = Sandbox::new();
    sandbox.write("a", numbered(&["a:b", "A:B"]));
    if let Some(run) = on_disk(
        &sandbox,
        EXFAT,
        "sync; md5sum disk > sum; fmtx extract a -C m/new --dry-run; sync; md5sum --quiet -c sum",
    ) {
        run.exits(0).prints("a%3Ab\nA%3AB~2\n");
    }
}

#[test]
fn a_whole_storage_goes_onto_exfat_with_its_times() {
    let line =
        "fmtx extract fixtures/ebakup/storage -C m && date -ur m/dates/leap-year-end +%Y && find m -name '.fmtx*'";
    if let Some(run) = on_disk(&Sandbox::new(), EXFAT, line) {
        run.exits(0).prints("2016\n").says("cannot hold a FIFO").says("cannot hold a symlink");
    }
}

#[test]
fn a_time_that_the_target_clamps_is_warned_of_once() {
    use crate::support::atbak::{Form, preamble, seal};
    let sandbox = Sandbox::new();
    for name in ["a", "b"] {
        let preamble = preamble(name, crate::support::sha256(b""), 0, false).replace("1600000000.25", "-11644473600");
        sandbox.write(format!("s/{name}.atbak"), seal(&preamble, b"", Form::default()));
    }
    if sandbox.has("a file system without the year 1601", "touch -d 1601-01-01 t; test $(date -r t +%Y) -gt 1601") {
        assert_eq!(sandbox.ok("fmtx extract s -C out").stderr.matches("changes some times").count(), 1);
    }
}

#[test]
fn a_disk_that_counts_utf16_units_gets_a_long_japanese_name_whole() {
    let sandbox = Sandbox::new();
    let name = "日".repeat(90);
    sandbox.write("a", numbered(&[&name, &"本".repeat(256)]));
    // lowntfs-3g has a limit of its own, in bytes.
    for mount in [EXFAT, POSIX_NTFS] {
        let line = format!("fmtx extract a -C m && fmtx extract a -C m --skip-existing && cat m/{name} && {CONTENTS}");
        if let Some(run) = on_disk(&sandbox, mount, &line) {
            assert!(!run.exits(0).prints("112").says("本: written as").stderr.contains('日'));
        }
    }
}
