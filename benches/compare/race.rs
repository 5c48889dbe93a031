//! Timing whole processes against each other.

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::{Duration, Instant};

pub const FMTX: &str = env!("CARGO_BIN_EXE_fmtx");
const MIN_ROUNDS: usize = 9;
const MIN_TIME: Duration = Duration::from_secs(3);

pub type Files = Vec<(String, Vec<u8>)>;

pub struct Race<'a> {
    pub name: &'a str,
    /// Command lines, split at spaces. `fmtx` is the release binary; a line with a `|` is given to `sh`.
    pub ours: &'a str,
    pub peer: &'a str,
    pub target: f64,
}

/// The folder that every command runs in. Each run finds an empty `out` there, and its stdout goes to `stdout`.
pub struct Track {
    pub folder: PathBuf,
    /// Parts of the names of the races to run; all if empty.
    pub filters: Vec<String>,
    /// A shell line that comes before each run, and is not timed.
    pub before_each: Option<&'static str>,
}

/// Another build of fmtx that runs in every race too, to show what a change has gained or cost.
fn baseline() -> Option<String> {
    std::env::var("FMTX_BASELINE").ok()
}

fn is_installed(program: &str) -> bool {
    matches!(program, "fmtx" | "$FMTX")
        || std::env::split_paths(&std::env::var_os("PATH").unwrap_or_default())
            .any(|folder| folder.join(program).is_file())
}

fn median(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}

pub fn verdict(is_met: bool) -> &'static str {
    if is_met { "met" } else { "MISSED" }
}

impl Track {
    pub fn path(&self, name: impl AsRef<Path>) -> PathBuf {
        self.folder.join(name)
    }

    pub fn read(&self, name: impl AsRef<Path>) -> Vec<u8> {
        fs::read(self.path(name)).unwrap()
    }

    pub fn has_in_out(&self, files: &Files) -> bool {
        files.iter().all(|(name, content)| self.read(format!("out/{name}")) == *content)
    }

    pub fn wants(&self, group: &str) -> bool {
        self.filters.is_empty() || self.filters.iter().any(|filter| group.contains(filter))
    }

    /// Runs a line that makes an input for a peer, unless its program is missing: the race then says so.
    pub fn prepare(&self, line: &str) {
        if line.split(' ').next().is_some_and(is_installed) {
            self.time(line);
        }
    }

    pub fn succeeds(&self, line: &str) -> bool {
        Command::new("sh").args(["-c", line]).current_dir(&self.folder).output().unwrap().status.success()
    }

    /// In seconds. Exit 1 is fmtx's word for a damaged input; the checks of the output tell whether it was right.
    pub fn time(&self, line: &str) -> f64 {
        self.time_with(FMTX, line)
    }

    fn time_with(&self, fmtx: &str, line: &str) -> f64 {
        let _ = fs::remove_dir_all(self.path("out"));
        fs::create_dir(self.path("out")).unwrap();
        assert!(self.before_each.is_none_or(|line| self.succeeds(line)));
        let words: Vec<_> = if line.contains(['|', ';']) { vec!["sh", "-c", line] } else { line.split(' ').collect() };
        let mut command = Command::new(if words[0] == "fmtx" { fmtx } else { words[0] });
        command.args(&words[1..]).current_dir(&self.folder).env("FMTX", fmtx);
        command.stdout(File::create(self.path("stdout")).unwrap()).stderr(File::create(self.path("stderr")).unwrap());
        let start = Instant::now();
        let code = command.status().unwrap().code();
        let seconds = start.elapsed().as_secs_f64();
        assert!(
            code == Some(0) || code == Some(1) && line.contains("cut"),
            "{line}: {}",
            String::from_utf8_lossy(&self.read("stderr"))
        );
        seconds
    }

    /// Prints a row of the table. `is_right` looks at what fmtx left.
    pub fn race(&self, race: Race, is_right: impl Fn() -> bool) {
        let Race { name, ours, peer, target } = race;
        if let Some(missing) =
            peer.split(" | ").filter_map(|part| part.split(' ').next()).find(|program| !is_installed(program))
        {
            return println!("| {name} | skipped: {missing} is not installed | | | | |");
        }
        self.time(ours);
        assert!(is_right(), "{name}: the output is wrong");
        let (start, mut rounds) = (Instant::now(), Vec::new());
        let mut against_baseline = Vec::new();
        while rounds.len() < MIN_ROUNDS || start.elapsed() < MIN_TIME {
            // Whichever build runs second finds the processor's caches warm, so the two take turns.
            let time_baseline = || baseline().map(|baseline| self.time_with(&baseline, ours));
            let before = if rounds.len() % 2 == 1 { time_baseline() } else { None };
            let seconds = self.time(ours);
            against_baseline.extend(before.or_else(time_baseline).map(|baseline| seconds / baseline));
            rounds.push((seconds, self.time(peer)));
        }
        let ratio = median(rounds.iter().map(|(ours, peer)| ours / peer).collect());
        let (ours, peer): (Vec<_>, Vec<_>) = rounds.iter().map(|(ours, peer)| (ours * 1e3, peer * 1e3)).unzip();
        let mut verdict = verdict(ratio <= target).to_owned();
        if !against_baseline.is_empty() {
            verdict += &format!("; {:.2} of the baseline", median(against_baseline));
        }
        println!("| {name} | {:.1} ms | {:.1} ms | {ratio:.2} | {target} | {verdict} |", median(ours), median(peer));
    }

    /// How a line compares with the baseline, for the end of its row. Empty without one.
    fn against_baseline(&self, line: &str) -> String {
        let Some(baseline) = baseline() else { return String::new() };
        let ratios = (0..5).map(|_| self.time(line) / self.time_with(&baseline, line));
        format!("; {:.2} of the baseline", median(ratios.collect()))
    }

    /// Prints a row for a line that has to end within `seconds`.
    pub fn in_time(&self, name: &str, seconds: f64, line: &str, is_right: impl Fn(&str) -> bool) {
        let taken = median((0..MIN_ROUNDS).map(|_| self.time(line)).collect());
        assert!(is_right(&String::from_utf8_lossy(&self.read("stdout"))), "{name}: the output is wrong");
        println!(
            "| {name} | {:.0} ms | | | {seconds} s | {}{} |",
            taken * 1e3,
            verdict(taken <= seconds),
            self.against_baseline(line)
        );
    }

    /// Prints a row for a shell line that has to work in `megabytes` of data segment.
    pub fn within(&self, name: &str, megabytes: usize, line: &str, is_right: impl Fn(&str) -> bool) {
        let line = format!("ulimit -d {}; {line}", megabytes << 10);
        let seconds = self.time(&line);
        assert!(is_right(&String::from_utf8_lossy(&self.read("stdout"))), "{name}: the output is wrong");
        println!("| {name} | {:.0} ms | | | {megabytes} MiB | met{} |", seconds * 1e3, self.against_baseline(&line));
    }
}
