//! What a restore is held to. Only exit codes and the codes and effects of findings count, never their wording.

use fmtx::diagnostics::Escaped;
use serde_json::Value;

use super::subject::{Paths, Restore, SideFile, Subject, lies_in, raw};
use crate::sandbox::Tree;
use Difference::{Any, Earlier, Misnamed, Missing, MissingTwin, OnlyItsMode, Table};

/// A way in which a restore may differ from the truth at one path.
#[derive(Clone, Copy)]
enum Difference {
    Missing,
    /// It is missing, but its content has come back under another name.
    MissingTwin,
    /// The truth has no such path, but it or an earlier backup has that content.
    Misnamed,
    /// It is as an earlier backup had it, which may be absent.
    Earlier,
    OnlyItsMode,
    /// It is the table of a database, which is all that the input holds.
    Table,
    /// It comes from bytes that are known to be wrong somewhere.
    Any,
}

/// What a finding that names no file covers, by its effect and its code. No other excuses anything.
fn covered_by(effect: &str, code: &str) -> &'static [Difference] {
    match (effect, code) {
        ("incomplete", "history-lost") => &[Missing, Earlier, Misnamed],
        // A store in a damaged tar may have lost its latest snapshot.
        ("incomplete", "corrupt" | "truncated") => &[Missing, Earlier, Table],
        ("incomplete", _) => &[Missing, Table],
        ("doubtful", "names-lost") => &[MissingTwin, Misnamed],
        ("doubtful", "attributes-lost") => &[OnlyItsMode],
        ("doubtful", "checksum-mismatch" | "corrupt" | "truncated" | "unreadable") => &[Any],
        _ => &[],
    }
}

pub struct Verdict {
    pub fault: &'static str,
    pub evidence: String,
}

fn is_folder(facts: &Value) -> bool {
    facts["type"] == "dir"
}

/// A folder has no content to lack.
fn has_content_of(tree: &Tree, facts: &Value) -> bool {
    is_folder(facts) || tree.values().any(|other| other["sha256"] == facts["sha256"])
}

impl Subject {
    /// The differences that a run has owned up to, each with the path of the restored tree that it is confined to.
    fn covers(&self, restore: &Restore) -> Vec<(Vec<u8>, Difference)> {
        let mut covers = Vec::from_iter((restore.run.code > 1).then(|| (Vec::new(), Missing)));
        let has_lost_names = restore.lines("finding").any(|finding| finding["code"] == "names-lost");
        for finding in restore.lines("finding").filter(|_| restore.run.code > 0) {
            let [effect, code, input] = ["effect", "code", "input"].map(|key| finding[key].as_str().unwrap());
            // In a heap each file restores to a folder of its own.
            let folder = input.strip_prefix("s/").filter(|_| self.is_heap()).unwrap_or_default();
            let (place, differences) = match (raw(finding, "path"), effect) {
                // A file that has lost its name too may be any of its archive's.
                (Some(path), "lost") if has_lost_names && !self.truth.contains_key(&path) => {
                    (folder.into(), &[Missing][..])
                }
                (Some(path), "lost") => (path, &[Missing][..]),
                (Some(path), "doubtful") => (path, &[Any][..]),
                (Some(_), _) => continue,
                // A wrong name in a zip moves a whole folder of the heap.
                (None, _) if code == "names-lost" => (Vec::new(), covered_by(effect, code)),
                (None, _) => (folder.into(), covered_by(effect, code)),
            };
            covers.extend(differences.iter().map(|&difference| (place.clone(), difference)));
        }
        covers
    }

    /// The paths that are missing, are not as they were, or should not be there.
    fn differences(&self, restore: &Restore) -> Paths {
        // A run that ends early does not get to the modes of its folders.
        let is_unfinished = |path: &[u8]| restore.run.code > 1 && restore.tree.get(path).is_some_and(is_folder);
        let paths = self.truth.keys().chain(restore.tree.keys());
        paths.filter(|&path| self.truth.get(path) != restore.tree.get(path) && !is_unfinished(path)).cloned().collect()
    }

    fn differs_as(&self, difference: Difference, path: &[u8], restore: &Restore) -> bool {
        let restored = restore.tree.get(path);
        match (difference, self.truth.get(path), restored) {
            (Any, ..) | (Missing, _, None) => true,
            (Table, Some(_), Some(_)) => path == b"s.csv",
            (MissingTwin, Some(truth), None) => has_content_of(&restore.tree, truth),
            (Misnamed, None, Some(facts)) => {
                self.earlier.iter().chain([&self.truth]).any(|tree| has_content_of(tree, facts))
            }
            (Earlier, ..) => self.earlier.iter().any(|earlier| earlier.get(path) == restored),
            (OnlyItsMode, Some(truth), Some(facts)) => {
                let mut mended = facts.clone();
                mended["mode"] = truth["mode"].clone();
                mended == *truth
            }
            _ => false,
        }
    }

    /// The differences that are neither named nor covered by a finding about their loss.
    fn untold(&self, restore: &Restore) -> Paths {
        let covers = self.covers(restore);
        let is_covered = |path: &[u8]| {
            covers.iter().any(|(folder, difference)| {
                (folder.is_empty() || lies_in(path, folder)) && self.differs_as(*difference, path, restore)
            })
        };
        // In a heap, a folder comes and goes with the files in it.
        let is_implied =
            |path: &[u8]| self.is_heap() && self.truth.get(path).or(restore.tree.get(path)).is_some_and(is_folder);
        let differences = self.differences(restore).into_iter();
        differences.filter(|path| !is_covered(path) && !is_implied(path)).collect()
    }

    /// The files of the truth that did not come back, though they are none of the `dependents`.
    fn lost_needlessly(&self, restore: &Restore, dependents: &Paths) -> Paths {
        let is_file = |path: &[u8]| self.truth.get(path).is_some_and(|facts| !is_folder(facts));
        self.differences(restore).into_iter().filter(|path| is_file(path) && !dependents.contains(path)).collect()
    }

    /// The files that are not in the target as the run's manifest says.
    fn misreported(restore: &Restore) -> Paths {
        let written = restore.lines("entry").filter(|entry| entry["outcome"] != "partial" && entry["tag"].is_null());
        let files = written.filter_map(|entry| Some((raw(entry, "written")?, entry.get("sha256")?)));
        files
            .filter(|(path, sha256)| restore.tree.get(path).map(|facts| &facts["sha256"]) != Some(sha256))
            .map(|(path, _)| path)
            .collect()
    }

    /// The side files that are not as the backup in their names had them.
    fn mistagged(&self, restore: &Restore) -> Paths {
        let is_right = |SideFile { real_path, snapshot, facts }: &&SideFile| match snapshot {
            Some(number) => self.earlier.get(number - 1).and_then(|earlier| earlier.get(real_path)) == Some(facts),
            None => self.truth.get(real_path).is_some_and(|truth| truth["sha256"] == facts["sha256"]),
        };
        let wrong = restore.side_files.iter().filter(|side| restore.run.code == 0 || !is_right(side));
        wrong.map(|side| side.real_path.clone()).collect()
    }

    /// The lost files of which the store has a sound version that has not come back.
    fn withheld(restore: &Restore) -> Paths {
        let is_beside = |path: &[u8], version: &Value| {
            restore.side_files.iter().any(|side| side.real_path == path && side.facts["sha256"] == version["sha256"])
        };
        restore
            .older_versions
            .iter()
            .filter(|(path, version)| !is_beside(path, version))
            .map(|(path, _)| path.clone())
            .collect()
    }

    /// What is wrong with a restore after a mishap on which these files depend. `None` stands for an input that is still sound.
    pub fn judge(&self, restore: &Restore, dependents: Option<&Paths>) -> Option<Verdict> {
        let untold = self.untold(restore);
        let needless = self.lost_needlessly(restore, dependents.unwrap_or(&Paths::new()));
        let misreported = Self::misreported(restore);
        let (mistagged, withheld) = (self.mistagged(restore), Self::withheld(restore));
        let has_effect = restore.lines("finding").any(|finding| finding["effect"] != "none");
        let (fault, paths) = if !untold.is_empty() {
            ("a loss is untold", untold)
        } else if !needless.is_empty() {
            ("it costs too much", needless)
        } else if dependents.is_none() && restore.run.code != 0 {
            ("sound input is refused", Paths::new())
        } else if restore.run.code <= 1 && has_effect != (restore.run.code == 1) {
            ("the exit code does not follow from the effects", Paths::new())
        } else if !misreported.is_empty() {
            ("the manifest is wrong", misreported)
        } else if !mistagged.is_empty() {
            ("a side file is wrong", mistagged)
        } else if !withheld.is_empty() {
            ("a sound version is withheld", withheld)
        } else {
            return None;
        };
        let paths: Vec<_> = paths.iter().take(5).map(|path| Escaped(path).to_string()).collect();
        Some(Verdict { fault, evidence: format!("{paths:?}, exit {}\n{}", restore.run.code, restore.run.stderr) })
    }
}
