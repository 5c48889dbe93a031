//! A failing machine. strace injects the faults that nothing else can bring about at a chosen moment.

use crate::kiss::awkward_files;
use crate::sandbox::{FMTX, Sandbox};
use crate::support::atbak::{Form, HISTORY, Row, json_history};
use crate::support::ebakup::{Storage, content_path};
use crate::support::kiss::{Reading, archive, build};
use crate::support::noise;

const STRACE: &str = "strace -f -qq -o /dev/null";
/// Makes fmtx fall back on temporary names, as it must on FAT or NFS.
const NO_LINKS: &str = "-e inject=linkat:error=EPERM";

/// An archive whose second file takes many writes.
fn with_large_file() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.write("a", archive(&[("first", noise(1, 9)), ("large", noise(2, 3 << 20)), ("last", noise(3, 9))]));
    sandbox
}

fn can_inject(sandbox: &Sandbox) -> bool {
    sandbox.has("strace", &format!("{STRACE} true"))
}

#[test]
fn kill_9_in_mid_file_leaves_nothing_partial_and_the_run_resumes() {
    let sandbox = with_large_file();
    for (folder, links) in [("unnamed", ""), ("named", NO_LINKS)].into_iter().filter(|_| can_inject(&sandbox)) {
        sandbox
            .sh(&format!(
                "{STRACE} {links} -e inject=write:signal=KILL:when=5 fmtx extract -j 1 a -C {folder}; exit $?"
            ))
            .exits(137);
        let left = sandbox.names(folder);
        assert!(left.last().unwrap() == "first" && left.len() == 1 + usize::from(folder == "named"), "{left:?}");
        sandbox
            .ok(&format!("fmtx extract a --skip-existing -C {folder} && ls {folder}"))
            .prints("first\nlarge\nlast\n");
        assert!(sandbox.read(format!("{folder}/large")) == noise(2, 3 << 20));
    }
}

#[test]
fn the_folders_of_a_killed_run_get_their_modes_when_it_resumes() {
    let sandbox = Sandbox::new();
    Storage::new(sandbox.path("s")).with(&["unix-access:0775"]).folder(8, 0, "d").file(8, "f", "1").finish();
    if can_inject(&sandbox) {
        sandbox.sh(&format!("{STRACE} -e inject=write:signal=KILL fmtx extract s -C out; exit $?")).exits(137);
        sandbox
            .ok("stat -c %a out/d; fmtx extract s -C out --skip-existing; stat -c %a out/d")
            .says_nothing()
            .prints("1700\n775\n");
    }
}

#[test]
fn ctrl_c_leaves_no_temporary_file() {
    let sandbox = with_large_file();
    for links in ["", NO_LINKS].into_iter().filter(|_| can_inject(&sandbox)) {
        let interrupt =
            format!("rm -rf out; mkdir out; {STRACE} {links} -e inject=write:signal=INT:delay_exit=300000:when=5+");
        assert!(!sandbox.sh(&format!("{interrupt} fmtx extract -j 1 a -C out")).exits(130).stderr.contains("fmtx:"));
        assert_eq!(sandbox.names("out"), ["first"]);
        sandbox.sh(&format!("{interrupt} fmtx create out/b a")).exits(130);
        assert!(sandbox.names("out").is_empty());
    }
}

#[test]
fn a_full_disk_is_one_message_and_nothing_partial() {
    let sandbox = Sandbox::new();
    sandbox.write("a", archive(&[("first", noise(1, 600_000)), ("large", noise(2, 600_000)), ("last", noise(3, 9))]));
    let on_small_disk = |line: &str| {
        format!(
            "mkdir -p out; unshare -m sh -c 'mount -t tmpfs -o size=1m none out && {{ {line}; code=$?; ls -A out; exit $code; }}'"
        )
    };
    if sandbox.has("root, to mount a small file system", &on_small_disk("true")) {
        let run = sandbox
            .sh(&on_small_disk("fmtx extract -j 1 a -C out"))
            .exits(3)
            .prints("first\n")
            .says("out/large: cannot write: No space");
        assert_eq!(run.stderr.matches("cannot write").count(), 1);
        sandbox.sh(&on_small_disk("fmtx create out/b a")).exits(3).prints("").says("No space");
    }
}

#[test]
fn a_limit_on_file_size_costs_that_file_and_is_no_signal() {
    let sandbox = with_large_file();
    sandbox.sh("ulimit -f 1000; fmtx extract --json -j 1 a -C out").exits(1).finds("large not-written lost");
    assert_eq!(sandbox.names("out"), ["first", "last"]);
}

#[test]
fn an_input_that_shrinks_while_mapped_names_no_mmap() {
    // With CRCs the fault comes in fmtx, and without them in the kernel's copy.
    for option in ["", "--no-crc"] {
        let sandbox = Sandbox::new();
        sandbox.write("large", noise(1, 3 << 20)).ok(&format!("fmtx create a large {option}; cp a b"));
        let shrinking = |input: &str, option: &str| {
            format!("fmtx cat {input} {option} | {{ head -c 1; truncate -s 9999 {input}; cat; }} > /dev/null")
        };
        sandbox.sh(&shrinking("a", "")).exits(3).says("--no-mmap");
        sandbox.sh(&shrinking("b", "--no-mmap")).exits(1).says("large: cannot read");
    }
}

#[test]
fn an_input_that_shrinks_by_less_than_a_page_is_noticed_too() {
    let sandbox = Sandbox::new();
    let reading = Reading { names_first: true, no_crc: true, ..Reading::default() };
    sandbox.write("a", build(&[("f", noise(1, 3 << 20))], reading).0);
    sandbox.sh("fmtx cat a | { head -c 1; truncate -s -9 a; cat; } > /dev/null").exits(3).says("--no-mmap");
}

#[test]
fn an_unprivileged_user_restores_read_only_folders_twice_over() {
    let sandbox = Sandbox::new();
    let as_user = "setpriv --reuid 65534 --regid 65534 --clear-groups";
    if sandbox.has("root, to become another user", &format!("{as_user} true")) {
        let mut storage = Storage::new(sandbox.path("s"));
        storage
            .with(&["unix-access:0555"])
            .folder(8, 0, "a")
            .folder(9, 8, "b")
            .with(&["unix-access:0000"])
            .file(9, "f", "x")
            .special(9, "p", b'P')
            .folder(10, 9, "c")
            .file(10, "g", "y")
            .finish();
        sandbox.ok(&format!("cp {FMTX} fmtx; chmod 777 .; chmod -R a+rX s; mkdir closed"));
        for option in ["", "--overwrite", "--skip-existing"] {
            sandbox
                .ok(&format!(
                    "{as_user} ./fmtx extract s -C out {option} && cd out/a && stat -c %a . b b/* && cat b/f b/c/g"
                ))
                .says_nothing()
                .prints("555\n555\n0\n0\n0\nxy");
        }
        let refused = sandbox.sh(&format!("{as_user} ./fmtx extract s -C closed")).exits(3);
        let is_sandbox_hint = |line: &str| line.starts_with("  try: ") && line.contains("FMTX_NO_SANDBOX");
        assert_eq!(refused.stderr.lines().filter(|line| !is_sandbox_hint(line)).count(), 1, "{}", refused.stderr);
    }
}

#[test]
fn thirty_two_descriptors_are_enough() {
    let sandbox = Sandbox::new();
    sandbox.write(
        "a",
        archive(
            &awkward_files()
                .into_iter()
                .map(|(name, content)| (format!("{name}/{}f", "d/".repeat(50)), content))
                .collect::<Vec<_>>(),
        ),
    );
    sandbox.ok("ulimit -n 32; fmtx extract -j 64 a -C out && fmtx create -j 64 - -C out . | cmp - a && fmtx extract -j 64 fixtures/ebakup/storage -C e");
    sandbox.assert_tree("e", "ebakup/snapshot3.json", 0);
}

#[test]
fn a_fifo_or_a_device_in_a_store_is_damage_and_no_hang() {
    for replacement in ["mkfifo", "ln -s /dev/zero"] {
        let sandbox = Sandbox::new();
        Storage::new(sandbox.path("e")).file(0, "bad", "1").file(0, "good", "2").finish();
        let rows = [("/bad", b"1"), ("/good", b"2")]
            .map(|(path, content)| Row::stored(&sandbox.path("a"), 0, path, content, Form::default()));
        sandbox.write(format!("a/{HISTORY}.000"), json_history(&[&rows]));
        let (content, object) = (content_path(&sandbox.path("e"), b"1"), rows[0].location(&sandbox.path("a")));
        for path in [content, object, sandbox.path("a").join(HISTORY), sandbox.path("e/db/main")] {
            sandbox.ok(&format!("rm -f {0}; {replacement} {0}", path.display()));
        }
        for store in ["e", "a"] {
            sandbox
                .sh(&format!("fmtx verify -q {store}; fmtx cat {store} bad good"))
                .exits(1)
                .prints("2")
                .says("not a regular file");
        }
    }
}

#[test]
fn a_target_like_fat_costs_warnings_and_no_content() {
    let sandbox = Sandbox::new();
    if can_inject(&sandbox) {
        let mut storage = Storage::new(sandbox.path("s"));
        storage
            .with(&["unix-access:0750"])
            .file(0, "a:b", "1")
            .folder(8, 0, "d")
            .file(8, "f", "2")
            .symlink(8, "link", "f")
            .special(8, "pipe", b'P')
            .finish();
        // The first name is turned down with the flag that forbids replacing, and then without it.
        let fat = "-e inject=linkat,symlinkat,mknodat,fchmod:error=EPERM -e inject=renameat2:error=EINVAL -e inject=renameat:error=EINVAL:when=1";
        let run = sandbox
            .ok(&format!("{STRACE} {fat} fmtx extract -j 1 s -C out"))
            .says("cannot hold a symlink (to f)")
            .says("cannot hold a FIFO");
        assert_eq!(run.says("written as a%3Ab").stderr.matches("modes cannot be restored").count(), 1);
        assert_eq!(sandbox.files("out"), [("a%3Ab".into(), b"1".to_vec()), ("d/f".into(), b"2".to_vec())].into());
    }
}

#[test]
fn disk_full_for_a_file_past_4_gib_costs_only_that_file_while_there_is_room() {
    let sandbox = Sandbox::new();
    let has_room = sandbox.has("5 GiB of free space", "test $(df -Pk . | awk 'NR == 2 {print $4}') -gt 5300000");
    if !can_inject(&sandbox) || !has_room {
        return;
    }
    // Only the archive's header and its first file are written. The large file is a hole, and the names follow it.
    let create = "fmtx create --no-crc - small video | head -c 1K > a; truncate -s +4G a";
    sandbox.ok(&format!(
        "echo text > small; truncate -s 4G video; {create}; printf 'small\\nvideo' >> a; truncate -s %512 a"
    ));
    let full = format!("{STRACE} -e inject=write:error=ENOSPC:when=1");
    let run = sandbox.sh(&format!("{full} fmtx extract -j 1 a video -C out")).exits(1);
    run.says("video: it is too large").says("FAT32");
    sandbox.sh(&format!("{full} fmtx extract -j 1 a small -C out")).exits(3).says("No space");
}

#[test]
fn a_file_system_that_refuses_the_stronger_sync_still_gets_the_finished_file() {
    let sandbox = Sandbox::new();
    if !can_inject(&sandbox) {
        return;
    }
    for command in ["create out key", "repair fixtures/sample_dbf -o out"] {
        let run = |answers: &str| {
            sandbox.sh(&format!(
                "rm -f out; strace -f -qq -o calls -e trace=fsync -e inject=fsync:{answers} fmtx {command}"
            ))
        };
        run("error=EOPNOTSUPP:when=1").exits(0);
        // One call is for the file, and one for its folder.
        sandbox.ok("fmtx verify out > /dev/null && grep -c 'fsync.*= 0' calls").prints("2\n");
        run("error=EINVAL").exits(0);
        run("error=EIO:when=1").exits(3).says("Input/output error");
        assert!(!sandbox.path("out").exists());
    }
}

/// Gives every file the index 0, as a WebDAV drive does on Windows.
const NO_INDEXES: &str = "#define _GNU_SOURCE
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>
int statx(int folder, const char *path, int flags, unsigned mask, struct statx *facts) {
    int failed = syscall(SYS_statx, folder, path, flags, mask, facts);
    if (!failed) facts->stx_ino = 0;
    return failed;
}";

#[test]
fn a_drive_that_gives_every_file_the_index_0_loses_no_input() {
    let sandbox = Sandbox::new();
    sandbox.write("zero.c", NO_INDEXES).write("d/one", "1").write("d/two", "2").write("d/out", "old");
    let probe = "cc -shared -fPIC -o zero.so zero.c && test $(LD_PRELOAD=$PWD/zero.so stat -c %i d) = 0";
    if !sandbox.has("a C compiler and statx", probe) {
        return;
    }
    let run = |line: &str| sandbox.sh(&format!("export LD_PRELOAD=$PWD/zero.so; {line}"));
    run("fmtx create --overwrite d/out d && fmtx list d/out").exits(0).prints("d/one\nd/two\n");
    run("fmtx create - d/one d/two > piped && fmtx list piped").exits(0).prints("d/one\nd/two\n");
    run("cp fixtures/sample_dbf db; fmtx repair db -o d/out --overwrite").exits(0);
    run("fmtx repair db -o ./db --overwrite").exits(2);
}
