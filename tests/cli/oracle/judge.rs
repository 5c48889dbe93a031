//! What a restore is held to.

use fmtx::diagnostics::Escaped;
use serde_json::Value;

use super::subject::{Paths, Restore, Subject, lies_in};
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

type Cover = (&'static str, &'static [Difference]);

/// The losses that cannot name the files that they are about, with what each covers.
const LOSSES: [Cover; 12] = [
    ("leaves out what it cannot read and shifts the rest", &[Missing]),
    ("bytes cannot be read (at byte", &[Table]),
    ("any members in the", &[Missing, Earlier]),
    ("its directory is damaged; members may be missing", &[Missing]),
    ("the entries there are lost", &[Missing, Misnamed]),
    ("are lost; they are made private", &[OnlyItsMode]),
    ("the names are lost", &[Missing, Misnamed]),
    ("nothing tells the names of", &[MissingTwin, Misnamed]),
    ("later files may be missing", &[Missing]),
    ("has lost its history", &[Earlier]),
    ("bytes are read all the same", &[Any]),
    ("bytes it gave, which may hold errors", &[Any]),
];

/// No other warning covers anything.
const WARNINGS: [Cover; 6] = [
    ("the one name may instead be a file of one line", &[Misnamed]),
    ("there is no usable history, so this is every stored file", &[MissingTwin, Misnamed]),
    ("in no snapshot: it may be cut between two blocks", &[Missing]),
    ("its mode cannot be set", &[OnlyItsMode]),
    ("left out", &[Missing]),
    ("the copy or download may have stopped early", &[Missing]),
];

pub struct Verdict {
    pub fault: &'static str,
    pub evidence: String,
}

/// What a run says of its losses.
#[derive(Default)]
struct Account {
    /// Each starts with a path of the restored tree, if it names one. None count after exit 0.
    losses: Vec<String>,
    /// With the folder of the restored tree that each is confined to.
    covered: Vec<(String, Difference)>,
}

impl Account {
    fn of(restore: &Restore, subject: &Subject) -> Self {
        let mut account = Self::default();
        for message in restore.run.stderr.lines().filter_map(|line| line.strip_prefix("fmtx: ")) {
            match message.split_once(": ") {
                // These are about one of several copies, so they excuse nothing.
                _ if message.contains("; made good by ") || message.contains(": in s: ") => {}
                Some(("warning", warning)) => {
                    let (folder, warning) = subject.locate(warning);
                    account.cover(folder, warning, &WARNINGS);
                }
                Some(("error", _)) if restore.run.code > 1 => account.covered.push((String::new(), Missing)),
                Some(("error" | "note", _)) => {}
                _ if restore.run.code == 0 => {}
                _ => account.add_loss(subject, message),
            }
        }
        account
    }

    fn add_loss(&mut self, subject: &Subject, message: &str) {
        let (folder, loss) = subject.locate(message);
        self.cover(folder, loss, &LOSSES);
        let is_of_whole_heap = subject.is_heap() && loss.starts_with("cannot read: ");
        if folder.is_empty() && !is_of_whole_heap {
            return self.losses.push(loss.into());
        }
        let loss = format!("{folder}/{loss}");
        if subject.truth.keys().any(|path| loss.starts_with(&format!("{}: ", Escaped(path)))) {
            return self.losses.push(loss);
        }
        // The loss is about a whole file of a heap.
        self.covered.extend([Missing, Misnamed].map(|difference| (folder.into(), difference)));
        if loss.contains("but its own header says") {
            self.covered.extend([MissingTwin, Misnamed].map(|difference| (String::new(), difference)));
        }
    }

    fn cover(&mut self, folder: &str, message: &str, covers: &[Cover]) {
        let differences = covers.iter().filter(|(words, _)| message.contains(words)).flat_map(|(_, what)| *what);
        self.covered.extend(differences.map(|&difference| (folder.into(), difference)));
    }

    /// A folder's name stands for all below it.
    fn names(&self, path: &[u8]) -> bool {
        let ends = (1..=path.len()).filter(|&end| lies_in(path, &path[..end]));
        let mut starts = ends.map(|end| format!("{}: ", Escaped(&path[..end])));
        starts.any(|start| self.losses.iter().any(|loss| loss.starts_with(&start)))
    }
}

fn is_folder(facts: &Value) -> bool {
    facts["type"] == "dir"
}

/// A folder has no content to lack.
fn has_content_of(tree: &Tree, facts: &Value) -> bool {
    is_folder(facts) || tree.values().any(|other| other["sha256"] == facts["sha256"])
}

impl Subject {
    /// Splits a message into the folder of the restored tree that its location stands for, and the rest.
    fn locate<'m>(&self, message: &'m str) -> (&'m str, &'m str) {
        let (location, rest) = message.split_once(": ").unwrap_or((message, ""));
        match location.strip_prefix("s/") {
            Some(folder) if self.is_heap() => (folder, rest),
            _ if ["s", "s.tar/s", "s.zip/s", "s/store"].contains(&location) => ("", rest),
            _ => ("", message),
        }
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
        let account = Account::of(restore, self);
        let is_covered = |path: &[u8]| {
            let mut covers = account.covered.iter();
            covers.any(|(folder, difference)| {
                (folder.is_empty() || lies_in(path, folder.as_bytes())) && self.differs_as(*difference, path, restore)
            })
        };
        // In a heap, a folder comes and goes with the files in it.
        let is_implied =
            |path: &[u8]| self.is_heap() && self.truth.get(path).or(restore.tree.get(path)).is_some_and(is_folder);
        let differences = self.differences(restore).into_iter();
        differences.filter(|path| !account.names(path) && !is_covered(path) && !is_implied(path)).collect()
    }

    /// The files of the truth that did not come back, though they are none of the `dependents`.
    fn lost_needlessly(&self, restore: &Restore, dependents: &Paths) -> Paths {
        let is_file = |path: &[u8]| self.truth.get(path).is_some_and(|facts| !is_folder(facts));
        self.differences(restore).into_iter().filter(|path| is_file(path) && !dependents.contains(path)).collect()
    }

    /// What is wrong with a restore after a mishap on which these files depend. `None` stands for an input that is still sound.
    pub fn judge(&self, restore: &Restore, dependents: Option<&Paths>) -> Option<Verdict> {
        let untold = self.untold(restore);
        let needless = self.lost_needlessly(restore, dependents.unwrap_or(&Paths::new()));
        let (fault, paths) = if !untold.is_empty() {
            ("a loss is untold", untold)
        } else if !needless.is_empty() {
            ("it costs too much", needless)
        } else if dependents.is_none() && restore.run.code != 0 {
            ("sound input is refused", Paths::new())
        } else {
            return None;
        };
        let paths: Vec<_> = paths.iter().take(5).map(|path| Escaped(path).to_string()).collect();
        Some(Verdict { fault, evidence: format!("{paths:?}, exit {}\n{}", restore.run.code, restore.run.stderr) })
    }
}
