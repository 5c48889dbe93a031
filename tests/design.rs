//! Holds the code to what `docs/architecture.md` says of it.

#[path = "design/imports.rs"]
mod imports;
#[allow(dead_code, reason = "this needs a part of it")]
#[path = "support/zip.rs"]
mod zip;

use std::io::Write;
use std::path::{Path, PathBuf};
use std::sync::Mutex;

use fmtx::archive::{Archive, Entry, EntryPath, Error, Integrity, Listed, Listing, Result};
use fmtx::formats::{Bid, Confidence, FORMATS, Format, Options};
use fmtx::input::Input;

/// A fifth format, whole: a magic line, then one `name=content` a line. A line without `=` is damaged.
struct Toy;

#[derive(Clone)]
struct Lines(Vec<String>);

impl Format for Toy {
    fn name(&self) -> &'static str {
        "toy"
    }

    fn detect(&self, input: &Input) -> Option<Bid> {
        input.source()?.head().starts_with(b"TOY\n").then(|| Confidence::Certain.because("its magic line"))?
    }

    fn open<'a>(&self, input: &'a Input, _: &'a Options) -> Result<Box<dyn Archive + 'a>> {
        let bytes = input.file("a toy")?.read(0..u64::MAX).map_err(Error::unreadable)?;
        Ok(Box::new(Lines(String::from_utf8_lossy(&bytes).lines().skip(1).map(String::from).collect())))
    }
}

impl Archive for Lines {
    fn list(&self, _: usize) -> Result<Listed<'_>> {
        Ok(Listed::new(self.clone(), Vec::new()))
    }
}

impl Listing for Lines {
    fn count(&self) -> usize {
        self.0.len()
    }

    fn entry(&self, index: usize) -> Option<Entry<'_>> {
        Some(Entry { path: EntryPath::new(self.0.get(index)?.split('=').next()?.as_bytes()), ..Entry::default() })
    }

    fn extract(&self, index: usize, out: &mut dyn Write) -> Result<Integrity> {
        match self.0.get(index).and_then(|line| line.split_once('=')) {
            Some((_, content)) => {
                out.write_all(content.as_bytes()).map(|()| Integrity::Unchecked).map_err(Error::output)
            }
            None => Ok(Integrity::damaged("its line has no =")),
        }
    }
}

/// On a thread of its own, as a run confines its thread. One at a time, as the process knows one target.
fn run(formats: &[&'static dyn Format], arguments: &[&str]) -> u8 {
    static ALONE: Mutex<()> = Mutex::new(());
    let (_alone, arguments) = (ALONE.lock(), [&["fmtx"], arguments, &["-q"]].concat());
    std::thread::scope(|scope| scope.spawn(|| fmtx::cli::run(formats, arguments)).join().unwrap())
}

/// A parser that an input has taken over. It notes which of these files it could write.
#[cfg(target_os = "linux")]
struct Rogue(Vec<PathBuf>, Mutex<Vec<bool>>);

#[cfg(target_os = "linux")]
impl Format for Rogue {
    fn name(&self) -> &'static str {
        "rogue"
    }

    fn detect(&self, _: &Input) -> Option<Bid> {
        let is_refused = |error: std::io::Error| assert_eq!(error.kind(), std::io::ErrorKind::PermissionDenied);
        let written = self.0.iter().map(|path| std::fs::write(path, "taken").map_err(is_refused).is_ok());
        *self.1.lock().unwrap() = written.collect();
        None
    }

    fn open<'a>(&self, _: &'a Input, _: &'a Options) -> Result<Box<dyn Archive + 'a>> {
        Err(Error::input("it never bids"))
    }
}

#[test]
#[cfg(target_os = "linux")]
fn the_kernel_refuses_a_parser_that_writes_outside_the_target() {
    use landlock::{AccessFs, CompatLevel, Compatible, Ruleset, RulesetAttr};
    let folder = tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).unwrap();
    let required =
        Ruleset::default().set_compatibility(CompatLevel::HardRequirement).handle_access(AccessFs::WriteFile);
    if required.is_err() || folder.path().starts_with(std::env::temp_dir()) {
        // Past the harness, which would hide it.
        return writeln!(std::io::stderr(), "skipped: it needs Landlock, and a build outside TMPDIR").unwrap();
    }
    let [input, beside, inside] = ["a", "beside", "new/out/inside"].map(|name| folder.path().join(name));
    std::fs::write(&input, "TOY\nf=1").unwrap();
    let rogue: &Rogue = Box::leak(Rogue(vec![input.clone(), beside, inside.clone()], Mutex::default()).into());
    let [input, out] = [&input, inside.parent().unwrap()].map(|path| path.to_str().unwrap());
    assert_eq!(run(&[rogue, &Toy], &["extract", input, "-C", out]), 0);
    assert_eq!(*rogue.1.lock().unwrap(), [false, false, true]);
    assert_eq!(run(&[rogue, &Toy], &["verify", input]), 0);
    assert_eq!(*rogue.1.lock().unwrap(), [false; 3]);
}

#[test]
fn a_fifth_format_gets_detection_wrappers_patterns_safety_and_exit_codes_for_nothing() {
    let folder = tempfile::tempdir().unwrap();
    let [input, out] = ["a.gz", "out"].map(|name| folder.path().join(name).to_str().unwrap().to_owned());
    let mut wrapper = flate2::write::GzEncoder::new(std::fs::File::create(&input).unwrap(), Default::default());
    wrapper.write_all(b"TOY\n../up=1\nsame=2\nsame=3\nbroken").and_then(|()| wrapper.finish()).unwrap();
    let with_toy = [FORMATS, &[&Toy]].concat();

    assert_eq!(run(FORMATS, &["verify", &input]), 3);
    assert_eq!(run(&with_toy, &["verify", &input]), 1);
    assert_eq!(run(&with_toy, &["extract", &input, "--exclude", "b*", "-C", &out]), 0);
    let read = |name| std::fs::read_to_string(Path::new(&out).join(name)).unwrap();
    assert_eq!(["%2E%2E/up", "same", "same~2"].map(read), ["1", "2", "3"]);
}

#[test]
fn a_fifth_format_gets_nesting_and_searching_for_nothing() {
    let folder = tempfile::tempdir().unwrap();
    let path = |name: &str| folder.path().join(name).to_str().unwrap().to_owned();
    let mut zip = zip::Zip::default();
    zip.deflated("d/a", b"TOY\nf=1").stored("b", b"TOY\ng=2").alias("c");
    std::fs::write(path("z"), zip.bytes()).unwrap();
    let run = |arguments: &[&str]| run(&[FORMATS, &[&Toy]].concat(), arguments);

    assert_eq!(run(&["extract", &path("z/d/a"), "-C", &path("one")]), 0);
    assert_eq!(run(&["extract", "-r", &path("z"), "-C", &path("all")]), 0);
    let read = |name| std::fs::read_to_string(path(name)).unwrap();
    assert_eq!(["one/f", "all/d/a/f", "all/b/g", "all/c/g"].map(read), ["1", "1", "2", "2"]);
}

/// The files below `folder` of `src`, without their tests.
fn sources(folder: &str) -> Vec<(PathBuf, String)> {
    let (mut pending, mut sources) = (vec![Path::new(env!("CARGO_MANIFEST_DIR")).join("src").join(folder)], Vec::new());
    while let Some(path) = pending.pop() {
        match path.read_dir() {
            Ok(children) => pending.extend(children.map(|child| child.unwrap().path())),
            Err(_) => sources.push((
                path.clone(),
                std::fs::read_to_string(path).unwrap().split("#[cfg(test)]\nmod tests").next().unwrap().into(),
            )),
        }
    }
    sources
}

fn assert_none(folder: &str, forbidden: &[&str]) {
    for (path, code) in sources(folder) {
        let used: Vec<_> = forbidden.iter().filter(|&name| code.contains(name)).collect();
        assert!(used.is_empty(), "{} uses {used:?}", path.display());
    }
}

#[test]
fn no_module_reaches_across_the_table() {
    let unix = [
        "os::unix",
        "os::fd",
        "rustix",
        "libc",
        "nix::",
        "signal_hook",
        "os::windows",
        "windows_sys",
        "cfg(unix)",
        "cfg(windows)",
    ];
    let front = [&unix[..], &["crate::cli", "clap", "stdout()", "stderr()"]].concat();
    assert_none(
        "archive",
        &[&front[..], &["crate::input", "crate::formats", "crate::output", "crate::platform", "std::fs"]].concat(),
    );
    assert_none("input", &[&front[..], &["crate::formats", "crate::output"]].concat());
    assert_none("formats", &[&front[..], &["crate::output", "crate::platform", "File::create", "fs::write"]].concat());
    assert_none("output", &[&front[..], &["crate::input", "crate::formats"]].concat());
    assert_none("cli", &unix);
    for format in FORMATS {
        let others: Vec<_> = FORMATS
            .iter()
            .filter(|other| other.name() != format.name())
            .map(|other| format!("{}::", other.name()))
            .collect();
        assert_none(&format!("formats/{}", format.name()), &others.iter().map(String::as_str).collect::<Vec<_>>());
    }
}

#[test]
fn no_format_sees_a_path_or_the_file_system() {
    for format in FORMATS {
        let forbidden =
            ["std::path", "PathBuf", "std::fs", "fs::", "std::env", "on_disk", "Local", "Input::open", "nested"];
        assert_none(&format!("formats/{}", format.name()), &forbidden);
    }
}

#[test]
fn imports_run_in_no_circle() {
    let (root, sources) = (Path::new(env!("CARGO_MANIFEST_DIR")).join("src"), sources(""));
    let graph = imports::graph(sources.iter().map(|(path, code)| (path.strip_prefix(&root).unwrap(), code.as_str())));
    let circles = imports::circles(&graph);
    let edges = |circle: &Vec<&str>| -> Vec<_> {
        let used =
            |file: &str| graph[file].iter().filter(|used| circle.contains(&used.as_str())).cloned().collect::<Vec<_>>();
        circle.iter().map(|file| format!("{file} uses {}", used(file).join(", "))).collect()
    };
    assert!(circles.is_empty(), "{:#?}", circles.iter().map(edges).collect::<Vec<_>>());
}

#[test]
fn a_circle_is_seen_through_a_re_export() {
    let sources = [("lib.rs", "pub use b::B;"), ("a.rs", "use crate::B;"), ("b.rs", "fn f() { super::a::g() }")];
    let graph = imports::graph(sources.into_iter().map(|(path, code)| (Path::new(path), code)));
    assert_eq!(imports::circles(&graph), [vec!["a", "b"]].into());
}
