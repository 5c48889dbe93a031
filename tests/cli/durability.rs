//! Exit 0 means that the output is on the disk.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use fuser::{
    Config, Errno, FileHandle, Filesystem, INodeNo, LockOwner, OpenFlags, ReplyAttr, ReplyEmpty, ReplyWrite, Request,
    WriteFlags,
};

use crate::bad_sectors::{BadSectors, attributes};
use crate::sandbox::Sandbox;
use crate::support::kiss::archive;
use crate::support::noise;

const STRACE: &str = "strace -f -qq -o log";

/// A file that takes every write and then fails at closing, as one on a full NFS share does. It reports that once.
#[derive(Default)]
struct FailsAtClose {
    has_unsaved_bytes: AtomicBool,
}

impl Filesystem for FailsAtClose {
    fn getattr(&self, _: &Request, ino: INodeNo, _: Option<FileHandle>, reply: ReplyAttr) {
        reply.attr(&Duration::ZERO, &attributes(ino, 0));
    }

    fn write(
        &self,
        _: &Request,
        _: INodeNo,
        _: FileHandle,
        _: u64,
        bytes: &[u8],
        _: WriteFlags,
        _: OpenFlags,
        _: Option<LockOwner>,
        reply: ReplyWrite,
    ) {
        self.has_unsaved_bytes.store(true, Relaxed);
        reply.written(bytes.len() as u32);
    }

    fn flush(&self, _: &Request, _: INodeNo, _: FileHandle, _: LockOwner, reply: ReplyEmpty) {
        if self.has_unsaved_bytes.swap(false, Relaxed) { reply.error(Errno::EDQUOT) } else { reply.ok() }
    }
}

#[test]
fn a_failure_to_close_stdout_is_exit_3_for_every_command() {
    let sandbox = Sandbox::new();
    if !BadSectors::are_available(&sandbox) {
        return;
    }
    sandbox.write("full", "").write("d/other", "");
    let session = fuser::spawn_mount(FailsAtClose::default(), sandbox.path("full"), &Config::default()).unwrap();
    let of_a_store =
        ["detect", "detect -r", "list", "verify", "inspect", "snapshots", "diff", "export", "extract --dry-run"];
    let others = [
        "cat fixtures/sample_dbf",
        "find fixtures/sample-ebakup hello.txt",
        "compare fixtures/sample.kiss d",
        "create - key",
        "repair fixtures/sample_dbf -o -",
        "completions bash",
        "man",
        "--help",
        "--version",
    ];
    let lines = of_a_store.map(|command| format!("{command} fixtures/ebakup/storage"));
    for line in lines.iter().map(String::as_str).chain(others) {
        sandbox.sh(&format!("fmtx {line} >> full")).exits(3).says("Disk quota exceeded");
    }
    session.umount_and_join().unwrap();
}

/// Runs `line` with a new file system at `m`, which `make` makes in the file `t/disk` and `mount` mounts. `t` holds 8 MiB.
fn on_disk(sandbox: &Sandbox, make: &str, mount: &str, line: &str) -> Option<crate::sandbox::Run> {
    let setup = format!(
        "PATH=$PATH:/sbin:/usr/sbin; mkdir -p t m && mount -t tmpfs -o size=8m none t && truncate -s 64M t/disk && \
         {make} t/disk &> /dev/null && {mount} t/disk m || exit 99; trap 'umount m' EXIT"
    );
    let run = |line: &str| {
        sandbox.write("script", format!("{setup}\n{line}"));
        "unshare -m bash -o pipefail script"
    };
    sandbox.has(&format!("root, strace and {make}"), run("strace -o /dev/null true")).then(|| sandbox.sh(run(line)))
}

fn on_ext4(sandbox: &Sandbox, line: &str) -> Option<crate::sandbox::Run> {
    on_disk(sandbox, "mke2fs -t ext4 -O ^has_journal", "mount -o loop,errors=continue", line)
}

#[test]
fn a_power_cut_right_after_the_exit_costs_nothing() {
    let sandbox = Sandbox::new();
    let cut = "cp t/disk after && mkdir a && mount -o loop after a && cp -a a/out . && umount a";
    let Some(run) = on_ext4(&sandbox, &format!("fmtx extract fixtures/ebakup/storage -C m/out && {cut}")) else {
        return;
    };
    run.exits(0);
    sandbox.assert_tree("out", "ebakup/snapshot3.json", 0);
}

#[test]
fn a_write_that_fails_late_is_exit_3_also_on_a_disk_inside_the_target() {
    let sandbox = Sandbox::new();
    sandbox.write("a", archive(&[("m/f", noise(1, 12 << 20))]));
    for target in ["m", "."] {
        let Some(run) = on_ext4(&sandbox, &format!("fmtx extract a -C {target}")) else { return };
        run.exits(3).says("did not all reach the disk");
    }
}

#[test]
fn a_local_disk_is_synced_once_unless_told_not_to() {
    let sandbox = Sandbox::new();
    let count = |options: &str| {
        format!(
            "{STRACE} fmtx extract fixtures/sample.kiss -C m --overwrite {options} && grep -oE 'syncfs|fsync' log | xargs"
        )
    };
    let lines = ["", "--sync --no-sync", "--no-sync --sync"].map(count).join("; ");
    if let Some(run) = on_ext4(&sandbox, &lines) {
        run.prints("syncfs fsync\n\nsyncfs fsync\n");
    }
}

#[test]
fn on_fuse_each_file_is_synced_before_it_gets_its_name_and_then_each_folder() {
    let sandbox = Sandbox::new();
    sandbox.write("a", archive(&[("d/f", "1"), ("d/g", "2")]));
    let calls = r#"grep -oE 'syncfs|fsync|, "[fg]"[,)]' log | sed 's/,.*/name/' | uniq -c | xargs"#;
    let line = format!(
        "{STRACE} -e status=successful fmtx extract -j 1 a -C m/out && {calls}
         {STRACE} -e inject=fsync:error=ETIMEDOUT fmtx extract a -C m/failed; echo $?; ls -A m/failed/d"
    );
    if let Some(run) = on_disk(&sandbox, "mkntfs -F -f", "ntfs-3g", &line) {
        run.says("did not all reach the disk").prints("1 fsync 1 name 1 fsync 1 name 4 fsync\n3\n");
    }
}
