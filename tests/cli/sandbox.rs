//! A scratch folder in which shell lines run with `fmtx` on the path and `fixtures` at hand.

use std::collections::BTreeMap;
use std::fs;
use std::io::Write;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{FileTypeExt, MetadataExt};
use std::os::unix::process::ExitStatusExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use serde_json::{Value, json};

use crate::support::{self, sha256};

pub const FMTX: &str = env!("CARGO_BIN_EXE_fmtx");
pub const PROJECT: &str = env!("CARGO_MANIFEST_DIR");

pub struct Sandbox(tempfile::TempDir);

pub struct Run {
    line: String,
    pub code: i32,
    pub stdout: Vec<u8>,
    pub stderr: String,
}

/// Everything below a folder, by its path: type, mode, time, and digest or target.
pub type Tree = BTreeMap<Vec<u8>, Value>;

impl Sandbox {
    pub fn new() -> Self {
        Self::inside(&std::env::temp_dir())
    }

    /// For a test that makes and removes files by the ten thousand, which is several times as slow on a disk.
    pub fn in_memory() -> Self {
        const MEMORY: &str = "/dev/shm";
        let has_room = rustix::fs::statvfs(MEMORY).is_ok_and(|volume| volume.f_bavail * volume.f_frsize > 2 << 30);
        if has_room { Self::inside(MEMORY.as_ref()) } else { Self::new() }
    }

    fn inside(folder: &Path) -> Self {
        let sandbox = Self(tempfile::tempdir_in(folder).unwrap());
        std::os::unix::fs::symlink(Path::new(PROJECT).join("fixtures"), sandbox.path("fixtures")).unwrap();
        sandbox.write("key", hex::encode(support::atbak::KEY));
        sandbox
    }

    pub fn path(&self, name: impl AsRef<Path>) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: impl AsRef<Path>, bytes: impl AsRef<[u8]>) -> &Self {
        support::write(self.path(name), bytes);
        self
    }

    pub fn read(&self, name: impl AsRef<Path>) -> Vec<u8> {
        fs::read(self.path(name)).unwrap()
    }

    pub fn change(&self, name: impl AsRef<Path>, change: impl FnOnce(&mut Vec<u8>)) -> &Self {
        let mut bytes = self.read(&name);
        change(&mut bytes);
        self.write(name, bytes)
    }

    pub fn flip(&self, name: impl AsRef<Path>, offset: usize) -> &Self {
        self.change(name, |bytes| bytes[offset] ^= 0xff)
    }

    /// Without a terminal, and ended if it hangs.
    pub fn sh(&self, line: &str) -> Run {
        // `.ci/windows` puts the Windows build in its place.
        let tested = std::env::var("FMTX_TESTED").unwrap_or(FMTX.into());
        // The shell sets PATH itself. If `Command` did, it would fork this large process, which costs more than most lines do.
        let script = format!("umask 022; PATH=$TESTED_FOLDER:$PATH; {line}");
        let output = Command::new("setsid")
            .args(["-w", "timeout", "120", "bash", "-o", "pipefail", "-c", &script])
            .current_dir(self.0.path())
            .env("TESTED_FOLDER", Path::new(&tested).parent().unwrap())
            .envs([("LC_ALL", "C"), ("TZ", "EST5")])
            .env_remove("FMTX_KEY_FILE")
            .env_remove("FMTX_PASSWORD")
            // Cargo's library path would make each program try some 80 files as it starts.
            .env_remove("LD_LIBRARY_PATH")
            .stdin(Stdio::null())
            .output()
            .unwrap();
        let stderr = String::from_utf8_lossy(&output.stderr).into_owned();
        assert!(!stderr.contains("panicked") && !stderr.contains('\x1b'), "{line}: {stderr}");
        // As a shell shows it.
        let code = output.status.code().unwrap_or_else(|| 128 + output.status.signal().unwrap());
        Run { line: line.into(), code, stdout: output.stdout, stderr }
    }

    /// Runs a line that has to succeed.
    #[track_caller]
    pub fn ok(&self, line: &str) -> Run {
        self.sh(line).exits(0)
    }

    /// False, after saying so, if `probe` shows that this machine lacks what the test needs.
    pub fn has(&self, what: &str, probe: &str) -> bool {
        let has = self.sh(probe).code == 0;
        if !has {
            // Past the harness, which would hide it.
            let _ = writeln!(
                std::io::stderr(),
                "skipped {}: it needs {what}",
                std::thread::current().name().unwrap_or_default()
            );
        }
        has
    }

    pub fn has_program(&self, program: &str) -> bool {
        self.has(program, &format!("command -v {program}"))
    }

    pub fn tree(&self, folder: &str) -> Tree {
        let (root, mut tree) = (self.path(folder), Tree::new());
        let mut pending: Vec<_> = root.read_dir().into_iter().flatten().collect();
        while let Some(path) = pending.pop().map(|child| child.unwrap().path()) {
            let status = path.symlink_metadata().unwrap();
            let (mode, time) =
                (format!("{:04o}", status.mode() & 0o7777), status.mtime() * 1_000_000_000 + status.mtime_nsec());
            let facts = match status.file_type() {
                kind if kind.is_symlink() => {
                    json!({"type": "symlink", "target": path.read_link().unwrap().to_string_lossy()})
                }
                kind if kind.is_fifo() => json!({"type": "fifo", "mode": mode}),
                kind if kind.is_dir() => {
                    pending.extend(path.read_dir().unwrap());
                    json!({"type": "dir", "mode": mode})
                }
                _ => {
                    let digest = hex::encode(sha256(&fs::read(&path).unwrap()));
                    json!({"type": "file", "mode": mode, "mtime_ns": time, "size": status.len(), "sha256": digest})
                }
            };
            tree.insert(path.strip_prefix(&root).unwrap().as_os_str().as_bytes().into(), facts);
        }
        tree
    }

    /// The regular files below a folder, with their contents.
    pub fn files(&self, folder: &str) -> BTreeMap<String, Vec<u8>> {
        let files = self.tree(folder).into_iter().filter(|(_, facts)| facts["type"] == "file").map(|(path, _)| path);
        files
            .map(|path| {
                (
                    String::from_utf8_lossy(&path).into(),
                    self.read(Path::new(folder).join(std::ffi::OsStr::from_bytes(&path))),
                )
            })
            .collect()
    }

    /// As [`Sandbox::files`], without the parts of damaged files.
    pub fn whole_files(&self, folder: &str) -> BTreeMap<String, Vec<u8>> {
        self.files(folder).into_iter().filter(|(path, _)| !path.ends_with(".partial")).collect()
    }

    pub fn names(&self, folder: &str) -> Vec<String> {
        self.files(folder).into_keys().collect()
    }

    /// Holds `folder` against a tree recorded in `fixtures`. Times may be `slack` nanoseconds off.
    #[track_caller]
    pub fn assert_tree(&self, folder: &str, recorded: &str, slack: u64) {
        // Python's spelling of the one byte that is not UTF-8.
        let recorded =
            String::from_utf8(self.read(format!("fixtures/{recorded}"))).unwrap().replace(r"\udce9", r"\ufffd");
        let mut wanted: BTreeMap<String, BTreeMap<String, Value>> = serde_json::from_str(&recorded).unwrap();
        for (path, facts) in self.tree(folder) {
            let path = String::from_utf8_lossy(&path);
            let expected = wanted.remove(&*path).or((facts["type"] == "dir").then(BTreeMap::new));
            for (key, value) in expected.unwrap_or_else(|| panic!("{path} should not exist")) {
                let is_near =
                    key == "mtime_ns" && facts[&key].as_i64().unwrap().abs_diff(value.as_i64().unwrap()) <= slack;
                assert!(is_near || facts[&key] == value, "{path}: {key} is {}, not {value}", facts[&key]);
            }
        }
        assert!(wanted.is_empty(), "missing: {:?}", wanted.keys());
    }
}

impl Drop for Sandbox {
    /// Restored read-only folders would stay behind for a user who is not root.
    fn drop(&mut self) {
        let _ = Command::new("chmod").arg("-R").arg("u+rwX").arg(self.0.path()).output();
    }
}

impl Run {
    #[track_caller]
    pub fn exits(self, code: i32) -> Self {
        assert_eq!(self.code, code, "{}\n{}", self.line, self.stderr);
        self
    }

    #[track_caller]
    pub fn says(self, words: &str) -> Self {
        assert!(self.stderr.contains(words), "{}\nlacks {words:?}:\n{}", self.line, self.stderr);
        self
    }

    /// The findings of a run with `--json`, each as "code effect", after its path if it has one.
    pub fn findings(&self) -> Vec<String> {
        let words = |line: &Value| {
            Vec::from_iter(["path", "code", "effect"].iter().filter_map(|&key| line[key].as_str())).join(" ")
        };
        let lines = self.text().lines().filter_map(|line| serde_json::from_str::<Value>(line).ok()).collect::<Vec<_>>();
        lines.iter().filter(|line| line["type"] == "finding").map(words).collect()
    }

    /// One of the [findings](Self::findings) is this.
    #[track_caller]
    pub fn finds(self, finding: &str) -> Self {
        assert!(
            self.findings().contains(&finding.into()),
            "{}\nlacks {finding:?}: {:?}\n{}",
            self.line,
            self.findings(),
            self.stderr
        );
        self
    }

    /// The summary has no line for what is lost.
    #[track_caller]
    pub fn loses_nothing(self) -> Self {
        assert!(
            self.stderr.contains("Summary")
                && !self.stderr.contains("\n  lost ")
                && !self.stderr.contains("\n  incomplete "),
            "{}",
            self.stderr
        );
        self
    }

    #[track_caller]
    pub fn says_nothing(self) -> Self {
        assert_eq!(self.stderr, "", "{}", self.line);
        self
    }

    #[track_caller]
    pub fn prints(self, text: &str) -> Self {
        assert_eq!(self.text(), text, "{}\n{}", self.line, self.stderr);
        self
    }

    #[track_caller]
    pub fn shows(self, part: &str) -> Self {
        assert!(self.text().contains(part), "{}\nlacks {part:?}:\n{}", self.line, self.text());
        self
    }

    pub fn text(&self) -> String {
        String::from_utf8_lossy(&self.stdout).into()
    }

    pub fn json(&self) -> Vec<Value> {
        self.text().lines().map(|line| serde_json::from_str(line).unwrap()).collect()
    }
}
