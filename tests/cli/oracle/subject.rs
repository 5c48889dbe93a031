//! An input, what it should restore to, and what each part of it is needed for.

use std::cell::Cell;
use std::collections::BTreeSet;
use std::ops::Range;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use serde_json::Value;

use crate::sandbox::{Run, Sandbox, Tree};
use crate::support::sweep::is_whole;

pub const WHOLE: Range<u64> = 0..u64::MAX;

pub type Paths = BTreeSet<Vec<u8>>;

/// The input is the file or folder `s`.
pub struct Subject {
    pub sandbox: Sandbox,
    pub options: String,
    pub truth: Tree,
    /// What the backups before the latest restore to.
    pub earlier: Vec<Tree>,
    needs: Vec<Need>,
    trials: Cell<usize>,
}

/// Bytes of the input without which some of the truth cannot be had. What is in no need can be done without.
struct Need {
    /// These files are copies of each other, so one is enough.
    copies: Vec<String>,
    range: Range<u64>,
    dependents: Paths,
}

/// What one run has left.
pub struct Restore {
    pub run: Run,
    pub tree: Tree,
    /// The side files, which are no part of `tree`.
    pub side_files: Vec<SideFile>,
    /// For the files of the truth that are not in `tree`, the newest version that an earlier snapshot still gives.
    pub older_versions: Tree,
    /// The run's JSON Lines.
    json: Vec<Value>,
}

pub struct SideFile {
    /// The path without the tag.
    pub real_path: Vec<u8>,
    /// The number of the snapshot that it claims to be from. `None` for a later backup.
    pub snapshot: Option<usize>,
    pub facts: Value,
}

impl Restore {
    pub fn lines(&self, kind: &str) -> impl Iterator<Item = &Value> {
        self.json.iter().filter(move |line| line["type"] == kind)
    }
}

/// The exact bytes of a path in a line of JSON.
pub fn raw(line: &Value, key: &str) -> Option<Vec<u8>> {
    match line[format!("{key}_base64")].as_str() {
        Some(exact) => Some(STANDARD.decode(exact).unwrap()),
        None => line[key].as_str().map(Into::into),
    }
}

impl Subject {
    pub fn new(sandbox: Sandbox, options: &str) -> Self {
        let mut subject = Self {
            sandbox,
            options: options.into(),
            truth: Tree::new(),
            earlier: Vec::new(),
            needs: Vec::new(),
            trials: Cell::new(0),
        };
        let sound = subject.restore("fmtx extract s");
        sound.run.exits(0).says_nothing();
        subject.truth = sound.tree;
        let snapshots = subject.sandbox.sh(&format!("fmtx snapshots --json s {options}")).json().len();
        let earlier = |number| subject.restore(&format!("fmtx extract s --snapshot {number}")).tree;
        subject.earlier = (1..snapshots).map(earlier).collect();
        subject
    }

    /// Whether to leave out the next trial. A whole run makes them all.
    pub fn skips_trial(&self) -> bool {
        // A prime, so that the sample does not keep hitting one kind of mishap.
        const STEP: usize = 23;
        !self.trials.replace(self.trials.get() + 1).is_multiple_of(STEP) && !is_whole()
    }

    /// `command` lacks only the options and the target.
    pub fn restore(&self, command: &str) -> Restore {
        let run = self.sandbox.sh(&format!("chmod -fR u+w out; rm -rf out; {command} {} -C out --json", self.options));
        // A command before the restore may have printed text.
        let json: Vec<Value> = run.text().lines().filter_map(|line| serde_json::from_str(line).ok()).collect();
        let mut tree = self.tree("out");
        // A partial file is no difference if the run has announced it. The file that it is a part of still has to be named.
        for entry in json.iter().filter(|line| line["outcome"] == "partial") {
            tree.remove(&raw(entry, "written").unwrap());
        }
        let mut side_files = Vec::new();
        for entry in &json {
            let (Some(tag), Some(written)) = (entry["tag"].as_str(), raw(entry, "written")) else { continue };
            let path = raw(entry, "path").unwrap();
            let at = memchr::memmem::rfind(&path, format!("~{tag}").as_bytes()).unwrap();
            let real_path = [&path[..at], &path[at + 1 + tag.len()..]].concat();
            let snapshot = tag.strip_prefix("snapshot-").map(|number| number.parse().unwrap());
            side_files.push(SideFile { real_path, snapshot, facts: tree.remove(&written).unwrap() });
        }
        // A call that was made to fail would be another one in another run.
        let may_ask_again = run.code == 1 && !command.starts_with("strace");
        let older_versions = if may_ask_again { self.older_versions(command, &tree) } else { Tree::new() };
        Restore { run, tree, side_files, older_versions, json }
    }

    /// Asks each earlier snapshot by its number for the files that a restore lacks.
    fn older_versions(&self, command: &str, restored: &Tree) -> Tree {
        let mut versions = Tree::new();
        for (place, earlier) in self.earlier.iter().enumerate().rev() {
            let is_wanted = |path: &Vec<u8>| {
                self.truth.contains_key(path) && !restored.contains_key(path) && !versions.contains_key(path)
            };
            let mut wanted = earlier.clone();
            wanted.retain(|path, facts| is_wanted(path) && facts["type"] == "file");
            if !wanted.is_empty() {
                let options = format!("{} --snapshot {} --no-partial -C older", self.options, place + 1);
                self.sandbox.sh(&format!("chmod -fR u+w older; rm -rf older; {command} {options}"));
                let given = self.tree("older");
                versions.extend(wanted.into_iter().filter(|(path, facts)| given.get(path) == Some(facts)));
            }
        }
        versions
    }

    /// A file without a stored time gets the present, which is no part of the truth.
    pub fn tree(&self, folder: &str) -> Tree {
        const HOUR: u64 = 3_600_000_000_000;
        let started = self.sandbox.path("fixtures").symlink_metadata().unwrap().modified().unwrap();
        let started = started.duration_since(std::time::UNIX_EPOCH).unwrap().as_nanos() as i64;
        let mut tree = self.sandbox.tree(folder);
        for facts in tree.values_mut() {
            if facts["mtime_ns"].as_i64().is_some_and(|time| time.abs_diff(started) < HOUR) {
                facts["mtime_ns"] = 0.into();
            }
        }
        tree
    }

    /// Whether each file of the input restores to a folder of its own.
    pub fn is_heap(&self) -> bool {
        self.options.split(' ').any(|option| option == "-r")
    }

    /// The regular files of the input.
    pub fn files(&self) -> Vec<String> {
        self.sandbox.ok("find s -type f | sort").text().lines().map(Into::into).collect()
    }

    pub fn everything(&self) -> Paths {
        self.truth.keys().cloned().collect()
    }

    /// The paths of the truth that lie in `folder`.
    pub fn all_in(&self, folder: &str) -> Paths {
        self.truth.keys().filter(|path| lies_in(path, folder.as_bytes())).cloned().collect()
    }

    pub fn need(&mut self, file: &str, range: Range<u64>, dependents: Paths) {
        self.needs.push(Need { copies: vec![file.into()], range, dependents });
    }

    pub fn need_one_of(&mut self, copies: Vec<String>, dependents: Paths) {
        assert!(!copies.is_empty());
        self.needs.push(Need { copies, range: WHOLE, dependents });
    }

    /// What may be lost with this range of these files, or of all that are below these folders.
    pub fn dependents(&self, paths: &[impl AsRef<[u8]>], touched: &Range<u64>) -> Paths {
        let is_hit = |need: &&Need| {
            let overlaps = need.range.start.max(touched.start) < need.range.end.min(touched.end);
            overlaps && need.copies.iter().all(|copy| paths.iter().any(|path| lies_in(copy.as_bytes(), path.as_ref())))
        };
        self.needs.iter().filter(is_hit).flat_map(|need| need.dependents.clone()).collect()
    }
}

/// Whether `path` is `place`, or lies below it.
pub fn lies_in(path: &[u8], place: &[u8]) -> bool {
    path.strip_prefix(place).is_some_and(|rest| rest.is_empty() || rest.starts_with(b"/"))
}
